import { type Table, withParts } from '../../catalog/table';
import { isExempt } from '../../pipeline/call';
import type { TableRef } from '../../sql/structure';
import { policiesOf, type FilterInput, type RowFilter, type Stamp, type TableRule } from './row-filter';

const filtering = (rules: readonly TableRule[]): string[] =>
  rules.filter((rule) => rule.filter ?? rule.doubt).flatMap(policiesOf);

function isLeftToDatabase({ column: { expression, identity }, onInsert }: Stamp): boolean {
  if (expression !== undefined) return true;
  return onInsert === 'fill' ? identity !== undefined : onInsert === 'overwrite' && identity === 'always';
}

/** A column that the database fills is not written to. Where it isolates, it is checked instead. */
function withoutGenerated(rule: TableRule): TableRule {
  if (!rule.stamps?.some(isLeftToDatabase)) return rule;
  const stamps = rule.stamps.filter((stamp) => !isLeftToDatabase(stamp));
  const computed = rule.stamps.filter((stamp) => isLeftToDatabase(stamp) && stamp.onInsert === 'verify');
  return { ...rule, stamps: stamps.length > 0 ? stamps : undefined, computed };
}

/** Answers what the policies, together, demand of a table in one call. */
export class Protection {
  readonly input: FilterInput;

  constructor(
    private readonly filters: readonly RowFilter[],
    input: Omit<FilterInput, 'filters'>,
  ) {
    // The same object where it can be, as a policy may keep what it has worked out for one.
    this.input = (input as FilterInput).filters === filters ? (input as FilterInput) : { ...input, filters };
  }

  get isolates(): boolean {
    return this.filters.some((filter) => filter.isolating(this.input.call).length > 0);
  }

  isShared(table: Table): boolean {
    const { call, catalog } = this.input;
    return call.settings.sharedTables.length > 0 && isExempt(table, call.settings.sharedTables, call, catalog);
  }

  rulesFor(table: Table, ref?: TableRef): readonly TableRule[] {
    const isShared = this.isShared(table);
    return this.filters.flatMap((filter) => {
      const rules = filter.rulesFor(table, this.input, ref).map(withoutGenerated);
      // Sharing lifts what a table would get by its columns and keys. It is still audited.
      return isShared && !filter.actorColumns ? rules.filter((rule) => rule.namesTable?.()) : rules;
    });
  }

  /** The policies that filter the table, or might if all its columns were known. */
  filtersOf(table: Table): string[] {
    return filtering(this.rulesFor(table));
  }

  /** Whether it has columns that may be hidden, or shows a table that has. */
  isVeiled(table: Table): boolean {
    const shown = withParts(this.input.catalog.shownBy(table));
    return shown.some((each) => this.rulesFor(each).some(({ veils }) => veils));
  }

  /** A policy that filters what the view shows, but cannot filter the view. */
  evadedBy(view: Table, ref?: TableRef): string | undefined {
    if ((view.shows.length + view.parts.length === 0 && !view.opaque) || !this.isolates || this.isShared(view))
      return undefined;
    const { call, catalog } = this.input;
    const own = this.rulesFor(view, ref).flatMap(policiesOf);
    const shown = this.filters.some(({ isCustom }) => isCustom)
      ? withParts(catalog.shownBy(view))
      : catalog.shownBy(view);
    // What cannot be read is taken to show any table, even one that this user cannot see.
    const needed = shown.some((table) => table.opaque)
      ? this.filters.flatMap((filter) => filter.isolating(call, ref))
      : shown.flatMap((table) => filtering(this.rulesFor(table, ref)));
    return needed.find((policy) => !own.includes(policy));
  }
}
