import { assignmentsTo } from '../../catalog/assignments';
import { exposedName } from '../../sql/sources';
import type { TableRef, Update } from '../../sql/structure';
import { guardAssignments } from './assignments';
import { placeFilters } from './placement';
import type { Rewrite } from './rewrite';

export function guardUpdate(rewrite: Rewrite, update: Update): void {
  const { assignments, targets } = update;
  const changed: TableRef[] = [];
  for (const ref of targets) {
    const ruled = rewrite.ruled.get(ref);
    if (!ruled) continue;
    const name = exposedName(ref);
    const own = assignmentsTo(ref, update, rewrite.catalog);
    if (own.length === 0) continue;
    changed.push(ref);
    const checks = rewrite.checksOf(ref, update, true);
    guardAssignments(rewrite, ruled, {
      assignments,
      own,
      qualifier: rewrite.spelling(name),
      isConflict: false,
      checks,
    });
  }
  placeFilters(rewrite, update, changed);
}
