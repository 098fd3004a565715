import { shownBy, type Table } from '../../catalog/table';
import { isListed } from '../../pipeline/call';
import type { PlanInput } from '../../pipeline/guard';
import type { TableRef } from '../../sql/structure';
import type { RowPolicy, TableRule } from './policy';

type Input = Omit<PlanInput, 'script'>;

const filtering = (rules: readonly TableRule[]): string[] =>
  rules.filter((rule) => rule.filter).map((rule) => rule.policy);

/** Answers what the policies, together, demand of a table in one call. */
export class Protection {
  constructor(
    private readonly policies: readonly RowPolicy[],
    private readonly input: Input,
  ) {}

  get isolates(): boolean {
    return this.policies.some((policy) => policy.isolates(this.input.call));
  }

  isShared(table: Table): boolean {
    const { call, catalog } = this.input;
    return call.settings.sharedTables.length > 0 && isListed(table, call.settings.sharedTables, call, catalog);
  }

  rulesFor(table: Table, ref?: TableRef): readonly TableRule[] {
    const rules = this.policies.flatMap((policy) => policy.rulesFor(table, this.input, ref));
    // A shared table is never isolated, but it is still audited.
    return this.isShared(table) ? rules.filter((rule) => rule.policy === 'audit') : rules;
  }

  /** The policies that filter the table. */
  filtersOf(table: Table): string[] {
    return filtering(this.rulesFor(table));
  }

  /** A policy that filters what the view shows, but cannot filter the view. */
  evadedBy(view: Table, ref?: TableRef): string | undefined {
    if ((view.shows.length === 0 && !view.opaque) || this.isShared(view)) return undefined;
    const own = this.rulesFor(view, ref).map((rule) => rule.policy);
    const shown = shownBy(view);
    // What cannot be read is taken to show every table.
    const sources = shown.some((table) => table.opaque) ? this.input.catalog.tables : shown;
    return sources.flatMap((table) => filtering(this.rulesFor(table, ref))).find((policy) => !own.includes(policy));
  }
}
