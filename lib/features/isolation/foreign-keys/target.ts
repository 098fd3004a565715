import { type Column, isOneOf, primaryKeyOf, type Table } from '../../../catalog/table';
import { exactPath } from '../../../sql/names';
import type { Insert, TableRef, Update } from '../../../sql/structure';
import { DataGuardError } from '../../../support/data-guard.error';
import type { Access, Filter, TableRule } from '../rows/policy';
import { Protection } from '../rows/protection';
import type { Rewrite } from '../rows/rewrite';
import { describeKey, isAmbiguous, type Key, keysNotKnown } from './keys';
import type { Lineage } from './lineage';
import { NewRows, savedRowsOf } from './new-rows';
import { allOf, ParentRows } from './parent-rows';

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

/** The database may put a number of its own in the place of NULL. */
export const isNumbered = (table: Table, { name, identity, family }: Column): boolean =>
  identity !== undefined || (family === 'integer' && primaryKeyOf(table)?.join() === name);

/** No alias that a data scope could name. */
const UNNAMED: TableRef = {
  type: 'table',
  span: { from: 0, to: 0 },
  path: [{ text: '', quoted: true, at: 0 }],
  isCte: false,
};

export function rulesOfParent({ input }: Lineage, key: Key): readonly TableRule[] {
  if (!key.parent) throw keysNotKnown(key.table, key);
  const rules = new Protection(input.policies, input).rulesFor(key.parent, UNNAMED);
  for (const { doubt } of rules) if (doubt) throw doubt();
  return rules;
}

function filterOf(rules: readonly TableRule[]): Filter | undefined {
  const filters = rules.flatMap(({ filter }) => filter ?? []);
  return filters.length > 0
    ? (qualifier, access) => allOf(filters.map((filter) => filter(qualifier, access)))
    : undefined;
}

export interface Writing {
  readonly rewrite: Rewrite;
  readonly lineage: Lineage;
  readonly write: Insert | Update;
  readonly isChange: boolean;
}

/** An insert writes to the table itself, and not to its heirs. */
function forOwnRows(key: Key): Key {
  const isBound = key.pins && key.isConstraint && key.table.hasHeirs && isOneOf(key.table, key.binds ?? []);
  return isBound ? { ...key, pins: 'only' } : key;
}

const DEFERRED =
  ' That key can be deferred, but the guard checks it with each statement and not at the commit: insert the parent first.';

/** Undefined where no row of the parent is hidden. */
export function targetOf(
  { rewrite, lineage, write, isChange }: Writing,
  given: Key,
  access: Access,
  owns: boolean,
): Target | undefined {
  const key = write.type === 'insert' ? forOwnRows(given) : given;
  const { input, names } = lineage;
  const all = rulesOfParent(lineage, key);
  const heritable = all.filter(({ policy }) => input.policies.some(({ heritage }) => heritage?.name === policy));
  // A closure must link a node to all its ancestors, also those outside a data scope.
  const rules = key.isClosure ? heritable : all;
  const parent = key.parent as Table;
  const filter = filterOf(rules);
  if (!filter) return void rewrite.consulted.push(...all.filter(({ lifted }) => lifted));
  rewrite.consulted.push(...all, { policy: 'foreignKeys', reads: [exactPath(parent.schema, parent.name)] });
  const rowsOf = (by: Filter | undefined): ParentRows => new ParentRows(input, key, by, access, rewrite.script);
  const rows = rowsOf(filter);
  return {
    key,
    access,
    rows,
    newRows: NewRows.of(rewrite, write, isChange, key, names.logicalNameOf(parent.name) ?? parent.name),
    // A custom policy may hide a row that the save has just inserted.
    rowsForNew: savedRowsOf(rewrite.call) ? rowsOf(filterOf(heritable)) : rows,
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
