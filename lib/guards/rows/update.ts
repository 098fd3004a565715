import { fold } from '../../sql/names';
import { exposedName } from '../../sql/sources';
import type { Assignment, TableRef, Update } from '../../sql/structure';
import { guardAssignments } from './assignments';
import { placeFilters } from './filters';
import type { Rewrite } from './rewrite';

export function guardUpdate(rewrite: Rewrite, update: Update): void {
  const { catalog, dialect } = rewrite;
  const { assignments, targets } = update;
  const changed: TableRef[] = [];
  for (const ref of targets) {
    const ruled = rewrite.ruled.get(ref);
    if (!ruled) continue;
    const name = exposedName(ref);
    const belongs = ({ column, qualifier }: Assignment): boolean =>
      qualifier
        ? fold(qualifier, dialect.tableCase) === fold(name, dialect.tableCase)
        : catalog.column(ruled.table, column) !== undefined;
    const own = targets.length === 1 ? assignments.list : assignments.list.filter(belongs);
    if (own.length === 0) continue;
    changed.push(ref);
    guardAssignments(rewrite, ruled, { assignments, own, qualifier: rewrite.spelling(name), isConflict: false });
  }
  placeFilters(rewrite, update, changed);
}
