import { fold } from '../sql/names';
import { exposedName } from '../sql/sources';
import type { Assignment, TableRef, Update } from '../sql/structure';
import type { Catalog } from './catalog';

/** The assignments that change one of an UPDATE's tables. A table that the catalog lacks may have any column. */
export function assignmentsTo(
  ref: TableRef,
  { targets, assignments }: Update,
  catalog: Catalog,
): readonly Assignment[] {
  if (targets.length === 1) return assignments.list;
  const { tableCase } = catalog.dialect;
  const table = catalog.find(ref.path);
  return assignments.list.filter(({ column, qualifier }) =>
    qualifier
      ? fold(qualifier, tableCase) === fold(exposedName(ref), tableCase)
      : !table || catalog.column(table, column),
  );
}
