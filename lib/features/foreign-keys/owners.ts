import { configuredColumn, emptyTable, type Table } from '../../catalog/table';
import { isExempt } from '../../pipeline/call';
import { oncePer } from '../../sql/lookups';
import { DataGuardError } from '../../support/data-guard.error';
import { allFilters } from '../row-filter/in-force';
import { entryFor } from '../row-filter/isolation-columns';
import { unsafe } from '../row-filter/rewrite';
import type { FilterInput, Heritable } from '../row-filter/row-filter';
import { describeKey, hidesKeys, type Key, type Keys, keysNotKnown } from './keys';
import { shows } from './postgres-inherits';

export interface Ownership {
  readonly keys: readonly Key[];
  /** Set where it cannot be told which keys own. */
  readonly doubt?: () => DataGuardError;
}

/** The keys that may own. A root has the filter's column. */
export interface Candidates extends Ownership {
  readonly isRoot?: boolean;
}

const NONE: Ownership = { keys: [] };

const isToItself = ({ table, parent }: Key): boolean => parent !== undefined && shows(parent, table);

export function isToShared({ table, parent, parentName: name }: Key, { call, catalog }: FilterInput): boolean {
  return isExempt(
    parent ?? emptyTable({ schema: table.schema, name }, false),
    call.settings.sharedTables,
    call,
    catalog,
  );
}

/** A key that is listed whole, or else one that has a listed column. */
function picked(table: Table, keys: readonly Key[], names: readonly string[]): Ownership {
  const columns = names.map((name) => configuredColumn(table, name));
  const whole = keys.filter((key) => key.columns.every((column) => columns.includes(column)));
  const byColumn = columns.map((column) =>
    [whole, keys]
      .map((list) => list.filter((key) => key.columns.some((each) => each === column)))
      .find((list) => list.length > 0),
  );
  const stray = names.find((_name, at) => !byColumn[at]);
  if (stray === undefined) return { keys: keys.filter((key) => byColumn.some((list) => list?.includes(key))) };
  const message = `Option foreignKeys.parents names "${stray}" for "${table.name}", which has no key to another table in that column. Correct it, or add the constraint or the relation.`;
  return { keys: [], doubt: () => new DataGuardError('INVALID_OPTION', message) };
}

/** Tells which keys of a table lead to one that has the column of one row filter. */
export class Owners {
  readonly of = oncePer((table: Table) => this.choose(table));
  private readonly stepsFrom = oncePer((table: Table) => this.countSteps(table));
  private readonly candidatesOf = oncePer((table: Table): Candidates => {
    const { call, catalog } = this.input;
    return isExempt(table, call.settings.sharedTables, call, catalog) ? NONE : this.findCandidates(table);
  });

  constructor(
    readonly filter: Heritable,
    private readonly keys: Keys,
    protected readonly input: FilterInput,
  ) {}

  hasColumn(table: Table): boolean {
    return this.candidatesOf(table).isRoot === true;
  }

  /** The fewest steps to a table with the column. What is not known may be such a table. */
  distanceOf(start: Table | undefined): number {
    return start ? this.stepsFrom(start) : 0;
  }

  private countSteps(start: Table): number {
    for (const [table, steps] of this.ancestorsOf(start, () => true)) {
      const candidates = table && this.candidatesOf(table);
      if (!candidates || candidates.isRoot || candidates.doubt) return steps;
    }
    return Infinity;
  }

  private choose(table: Table): Ownership {
    const candidates = this.candidatesOf(table);
    if (candidates.doubt) return candidates;
    const leading = candidates.keys.filter((key) => this.distanceOf(key.parent) < Infinity && !this.closesCycle(key));
    const keys = leading.filter((key) => !key.isPolymorphic);
    const unknown = keys.find((key) => !key.parent);
    if (unknown) return { keys: [], doubt: () => keysNotKnown(table, unknown) };
    if (keys.length > 0 || leading.length === 0) return { keys };
    const problem = `its only owning key ${describeKey(leading[0])} points at one of several tables`;
    return { keys, doubt: () => unsafe(table, problem, 'Give it the isolation column, or a key for each table') };
  }

  /** Within a cycle, the keys towards the column own. So does a NOT NULL one, unless it makes a cycle with such keys. */
  private closesCycle(key: Key): boolean {
    const isNearer = ({ table, parent }: Key): boolean => this.distanceOf(parent) < this.distanceOf(table);
    const isRequired = ({ columns }: Key): boolean => columns.every(({ nullable }) => !nullable);
    if (isNearer(key)) return false;
    const follows = isRequired(key) ? (each: Key) => isNearer(each) || isRequired(each) : () => true;
    for (const [table] of this.ancestorsOf(key.parent, follows)) if (table === key.table) return true;
    return false;
  }

  /** The table and all that its keys lead to, nearest first, with the steps to each. */
  private *ancestorsOf(
    start: Table | undefined,
    follows: (key: Key) => boolean,
  ): Generator<[Table | undefined, number]> {
    const found = new Map([[start, 0]]);
    for (const [table, steps] of found) {
      yield [table, steps];
      for (const key of table ? this.candidatesOf(table).keys : [])
        if (!found.has(key.parent) && follows(key)) found.set(key.parent, steps + 1);
    }
  }

  protected findCandidates(table: Table): Candidates {
    return this.filter.rulesFor(table, this.input).length > 0
      ? { keys: [], isRoot: true }
      : this.possibleOwnersOf(table);
  }

  protected listedFor(table: Table): readonly string[] | undefined {
    return entryFor(table, this.input.call.settings.foreignKeys?.parents ?? {}, this.input);
  }

  protected possibleOwnersOf(table: Table): Ownership {
    const { input } = this;
    const { call } = input;
    const listed = this.listedFor(table);
    if (!listed && hidesKeys(table)) return { keys: [], doubt: () => keysNotKnown(table) };
    const all = listed?.length === 0 ? [] : this.keys.of(table).filter((key) => !isToItself(key));
    const actors = allFilters(call.runtime)
      .flatMap(({ actorColumns }) => actorColumns?.(call.settings) ?? [])
      .map((name) => configuredColumn(table, name));
    const { keys, doubt } = listed
      ? picked(table, all, listed)
      : { keys: all.filter(({ columns }) => !columns.some((column) => actors.includes(column))) };
    return { keys: keys.filter((key) => !isToShared(key, input)), doubt };
  }
}
