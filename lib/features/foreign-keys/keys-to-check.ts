import { assignmentsTo } from '../../catalog/assignments';
import { type Column, hasDefault, type Table } from '../../catalog/table';
import { type Access, OWN, REFER } from '../row-filter/access';
import { listedColumns } from '../row-filter/insert';
import { isolationNamesOf } from '../row-filter/isolation-columns';
import { isNumbered } from '../row-filter/parts';
import { type RuledTable, unsafe } from '../row-filter/rewrite';
import type { Filter } from '../row-filter/row-filter';
import type { Inheritance } from './inheritance';
import { type KeyWriting, rulesOfParent, type Target, targetOf } from './key-target';
import { hidesKeys, type Key, keysNotKnown } from './keys';
import { isToShared } from './owners';

/** What one write must get right. */
export interface KeysToCheck {
  readonly targets: readonly Target[];
  /** An inserted row must have one of these set. */
  readonly owners: readonly Key[];
  /** In each group of parents that may be shared, one must be the caller's to change. */
  readonly sharing: readonly (readonly Target[])[];
}

/** To give a parent a child changes the parent. */
const ADD_TO: Access = { rows: 'refer', actions: ['update'] };

/** For a parent that a decorator has lifted. */
const ANY_ROW: Filter = () => ['1 = 1'];

/** A key of the isolation columns alone is the business of their own policies. */
export function checkableKeysOf(table: Table, { keys, input }: Inheritance): Key[] {
  const own = isolationNamesOf(table, input);
  return keys
    .of(table)
    .filter(
      (key) => !key.isPolymorphic && !isToShared(key, input) && !key.columns.every(({ name }) => own.includes(name)),
    );
}

/** A view does not tell which of its columns are keys. */
function refuseView({ rewrite, inheritance }: KeyWriting, view: Table): void {
  for (const table of rewrite.catalog.shownBy(view)) {
    const key = checkableKeysOf(table, inheritance).find((each) =>
      rulesOfParent(inheritance, each).some(({ filter }) => filter),
    );
    if (!key && !(table.opaque && inheritance.protection.isolates)) continue;
    throw unsafe(view, 'the foreign keys of a write cannot be checked through a view', 'Write to the table');
  }
}

function setterOf({ rewrite, write, ref, isChange }: KeyWriting, table: Table): (column: Column) => boolean {
  const { catalog } = rewrite;
  if (write.type === 'insert' && !isChange) {
    const listed = listedColumns(rewrite, write, table);
    return (column) => listed.includes(column) || hasDefault(column) || isNumbered(table, column);
  }
  const assignments =
    write.type === 'update'
      ? assignmentsTo(ref, write, catalog)
      : write.conflicts.flatMap((each) => each.assignments.list);
  return (column) => assignments.some((each) => catalog.isColumn(column, each.column));
}

export function keysToCheck(writing: KeyWriting, { table, rules }: RuledTable, checksAll: boolean): KeysToCheck {
  const { rewrite, inheritance, write, isChange } = writing;
  if (table.isView) refuseView(writing, table);
  else if (hidesKeys(table) && inheritance.protection.isolates) throw keysNotKnown(table);

  const {
    links = [],
    owners = [],
    sharing,
    judged = [],
  } = rewrite.call.settings.foreignKeys?.inherit ? inheritance.inheritedBy(table) : {};
  const owns = (key: Key): boolean => links.some((link) => link.key === key);
  const isSet = setterOf(writing, table);
  const stamped = rules
    .flatMap(({ stamps }) => stamps ?? [])
    .filter(({ onInsert, onUpdate, onConflict = onUpdate }) => {
      const mode = !isChange ? onInsert : write.type === 'insert' ? onConflict : onUpdate;
      return mode === 'overwrite' || mode === 'restore';
    })
    .map(({ column }) => column);
  // The acting user need not be one of the tenant's.
  const isWritten = (key: Key): boolean =>
    key.columns.some((column) => stamped.includes(column))
      ? owns(key)
      : key.columns.some((column) => column.expression !== undefined || isSet(column));

  const keys = new Set([...checkableKeysOf(table, inheritance), ...links.map(({ key }) => key)]);
  // Only an UPDATE can reach the rows of a child table.
  const isChecked = (key: Key): boolean => (!key.isOfSome || write.type === 'update') && isWritten(key);
  const followed = judged.flatMap(({ key, parent, refusal }) => {
    const target = parent.filter && isChecked(key) && targetOf(writing, key, ADD_TO, true, parent.filter);
    if (target) rewrite.consulted.push({ table: key.parent as Table, rules: parent.beneath });
    return target ? { ...target, violation: refusal(isChange ? 'update' : 'create') } : [];
  });
  if (!checksAll) return { targets: followed, owners: [], sharing: [] };
  const written = [...keys].filter(isChecked);
  const groups = sharing?.groups.filter((group) => group.some(({ key }) => isWritten(key))) ?? [];
  return {
    // The later check runs first, so a hidden parent gets the error of a missing one.
    targets: [
      ...followed,
      ...written.flatMap(
        (key) => targetOf(writing, key, key === sharing?.sole ? { ...REFER, rows: 'write' } : REFER, owns(key)) ?? [],
      ),
    ],
    owners: isChange ? [] : owners,
    sharing: groups.map((group) =>
      group.flatMap(({ key, parent }) => targetOf(writing, key, OWN, false, parent.filter ?? ANY_ROW) ?? []),
    ),
  };
}
