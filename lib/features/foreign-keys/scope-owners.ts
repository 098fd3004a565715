import type { Table } from '../../catalog/table';
import type { Call } from '../../pipeline/call';
import { isolationNamesOf } from '../row-filter/isolation-columns';
import type { Following, FilterInput, Heritable } from '../row-filter/row-filter';
import type { Keys } from './keys';
import { type Candidates, Owners } from './owners';

/** Tells through which keys a table is narrowed by a row filter that does not say whose a row is. */
export class ScopeOwners extends Owners {
  constructor(
    filter: Heritable,
    readonly following: Following,
    /** Those that do say so. */
    private readonly columnOwners: readonly Owners[],
    keys: Keys,
    input: FilterInput,
  ) {
    super(filter, keys, input);
  }

  protected override findCandidates(table: Table): Candidates {
    const { following, input } = this;
    if (following.passesOver(table, input)) return { keys: [] };
    if (following.decidesAlone?.(table, input)) return { keys: [], isRoot: true };
    const own = following.columnsOf?.(table, input) ?? [];
    const { keys, doubt } = this.belongingOf(table);
    // A closure must link a node to all its ancestors. A key in one of the filter's own columns is judged by that column.
    const followed = keys.filter((key) => !key.isClosure && !key.columns.some((column) => own.includes(column)));
    return { keys: followed, doubt, isRoot: own.length > 0 };
  }

  /** A row that is some tenant's or department's by itself only points at others, unless an option says that they own it. */
  private belongingOf(table: Table): Candidates {
    if (this.listedFor(table)) return this.possibleOwnersOf(table);
    const keys = [...new Set(this.columnOwners.flatMap((owners) => owners.of(table).keys))];
    if (keys.length > 0) return { keys };
    const { call, catalog } = this.input;
    const intended = Object.create(call, {
      settings: { value: { ...call.settings, ...call.settings.observed } },
    }) as Call;
    const isIsolated = isolationNamesOf(table, { call: intended, catalog }).length > 0;
    return isIsolated || this.following.standsAlone?.(table, this.input) ? { keys } : this.possibleOwnersOf(table);
  }
}
