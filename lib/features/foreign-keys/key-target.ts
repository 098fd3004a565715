import { isOneOf, type Table } from '../../catalog/table';
import { exactPath, quoteName } from '../../sql/names';
import { DataGuardError } from '../../support/data-guard.error';
import type { Access } from '../row-filter/access';
import { allOf, anyOf } from '../row-filter/conditions';
import { inList } from '../row-filter/in-list';
import { isNumbered, type Writing } from '../row-filter/parts';
import { type Bound, type Filter, policiesOf, type TableRule, UNNAMED } from '../row-filter/row-filter';
import type { Inheritance } from './inheritance';
import { describeKey, isAmbiguous, type Key, keysNotKnown } from './keys';
import { joinedFilterOf } from './link-filters';
import { NewRows } from './new-rows';
import { ParentRows } from './parent-rows';
import { savedRowsOf } from './typeorm/saved-rows';

/** What one key of one write may point at. */
export interface Target {
  readonly key: Key;
  readonly access: Access;
  readonly rows: ParentRows;
  readonly newRows?: NewRows;
  /** For the test that a new row's values are no hidden row's. */
  readonly rowsForNew: ParentRows;
  /** A hidden row with the same values would hide the written row, or may be the one that its constraint means. */
  readonly mustBeSole: boolean;
  readonly takesNull: boolean;
  readonly violation: () => DataGuardError;
}

export function rulesOfParent({ protection }: Inheritance, key: Key): readonly TableRule[] {
  if (!key.parent) throw keysNotKnown(key.table, key);
  const rules = protection.rulesFor(key.parent, UNNAMED);
  for (const { doubt } of rules) if (doubt) throw doubt();
  return rules;
}

export interface KeyWriting extends Writing {
  readonly inheritance: Inheritance;
  /** Those of the written table's rules. */
  readonly claims: readonly Bound[];
}

/** An insert writes to the table itself, and not to its child tables. */
function forOwnRows(key: Key): Key {
  const isBound = key.pins && key.isConstraint && key.table.hasHeirs && isOneOf(key.table, key.binds ?? []);
  return isBound ? { ...key, pins: 'only' } : key;
}

const DEFERRED =
  ' That key can be deferred, but the guard checks it with each statement and not at the commit: insert the parent first.';

/** A caller may name its own department, or itself, in a scope's column, even if the scope hides that row. */
function orClaimed({ inheritance, claims }: KeyWriting, key: Key, rules: readonly TableRule[]): Filter | undefined {
  const filter = joinedFilterOf(rules);
  const claim = claims.find(({ column }) => key.columns.includes(column));
  const scopes = inheritance.input.filters.flatMap<string>(({ following, name }) => (following ? name : []));
  const isNarrowed = rules.some((rule) => rule.filter && policiesOf(rule).some((name) => scopes.includes(name)));
  if (!filter || !claim || !isNarrowed) return filter;
  const { dialect } = inheritance.input.catalog;
  const column = quoteName(key.parentColumns[key.columns.indexOf(claim.column)].name, dialect);
  const rest = joinedFilterOf(rulesOfParent(inheritance.unnarrowed, key));
  return (qualifier, access) => {
    const isClaimed = inList(dialect, [`${qualifier}.${column}`], claim.ids);
    return anyOf([filter(qualifier, access), allOf(rest ? [isClaimed, rest(qualifier, access)] : [isClaimed])]);
  };
}

/** Undefined where no row of the parent is hidden. `only` takes the place of the parent's own filters. */
export function targetOf(
  writing: KeyWriting,
  given: Key,
  access: Access,
  owns: boolean,
  only?: Filter,
): Target | undefined {
  const { rewrite, inheritance, write, isChange } = writing;
  const key = write.type === 'insert' ? forOwnRows(given) : given;
  const { input, names } = inheritance;
  const all = rulesOfParent(inheritance, key);
  const heritable = (): TableRule[] =>
    rulesOfParent(inheritance.unnarrowed, key).filter(({ policy }) =>
      input.filters.some(({ column, name }) => column && name === policy),
    );
  // A closure must link a node to all its ancestors, also those outside a data scope.
  const filter = only ?? (key.isClosure ? joinedFilterOf(heritable()) : orClaimed(writing, key, all));
  const parent = key.parent as Table;
  const consulted = filter
    ? [...all, { policy: 'foreignKeys', reads: [exactPath(parent.schema, parent.name)] }]
    : all.filter(({ lifted }) => lifted);
  if (consulted.length > 0) rewrite.consulted.push({ table: parent, rules: consulted });
  if (!filter) return undefined;
  const rowsOf = (by: Filter | undefined): ParentRows => new ParentRows(input, key, by, access, rewrite.script);
  const rows = rowsOf(filter);
  return {
    key,
    access,
    rows,
    newRows: NewRows.of(rewrite, write, isChange, key, names.logicalNameOf(parent.name) ?? parent.name),
    // A custom policy may hide a row that the save has just inserted.
    rowsForNew: savedRowsOf(rewrite.call) ? rowsOf(joinedFilterOf(heritable())) : rows,
    mustBeSole: (owns || typeof key.pins === 'object') && isAmbiguous(key),
    takesNull: isChange || !key.columns.some((column) => isNumbered(key.table, column)),
    violation: () =>
      new DataGuardError(
        'REFERENCE_VIOLATION',
        `A write would point ${describeKey(key)} of "${key.table.name}" at a row of "${parent.name}" that the caller ` +
          'cannot see or may not use, so nothing was written. Give the id of one of its own rows.' +
          (key.isDeferrable ? DEFERRED : ''),
      ),
  };
}
