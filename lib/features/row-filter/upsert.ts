import type { Sql } from '../../pipeline/guard';
import { Closes } from '../../sql/edits';
import { exposedName } from '../../sql/sources';
import type { Insert } from '../../sql/structure';
import { DataGuardError } from '../../support/data-guard.error';
import { OWN } from './access';
import { guardAssignments } from './assignments';
import { accessOf } from './changes';
import type { Rewrite, RuledTable } from './rewrite';

/**
 * Makes an upsert fail whole when it meets a row that the caller may not change. Skipping the row would not do:
 * TypeORM matches returned ids by position, and MariaDB's RETURNING would hand the row back.
 */
export function guardConflicts(rewrite: Rewrite, insert: Insert, ruled: RuledTable): void {
  const { editor } = rewrite;
  const { table } = ruled;
  const qualifier = rewrite.spelling(exposedName(insert.from));
  const collision = (): DataGuardError =>
    new DataGuardError(
      'UPSERT_CONFLICT',
      `An upsert into "${table.name}" met a row that the caller may not change, so nothing was written. ` +
        'Use another key, or add the isolation columns to the unique key.',
    );
  for (const { assignments, takesWhere, where, whereAt } of insert.conflicts) {
    const access = accessOf(rewrite, ruled, assignments.list);
    if (rewrite.isFiltered(insert.from)) {
      const allowed = rewrite.insistOn(insert.from, qualifier, access)?.condition;
      const own = rewrite.filterOf(insert.from, qualifier, OWN);
      const writable: Sql = allowed ? ['CASE WHEN ', ...own, ' THEN ', ...allowed, ' END'] : own;
      if (!takesWhere) {
        // Assignments run in order, so one that changes nothing can test the row before the others touch it.
        const stamped = ruled.rules.find((rule) => rule.filter && rule.stamps)?.stamps?.[0].column;
        const plain = table.columns.find(({ expression }) => expression === undefined) ?? table.columns[0];
        const carrier = `${qualifier}.${rewrite.quote(stamped ?? plain)}`;
        editor.open(assignments.span.from, `${carrier} = `, ...rewrite.orAbort(writable, [carrier], collision), ', ');
      } else if (where) {
        const condition: Sql = ['(', { copy: where }, ')'];
        editor.replace(where, ...rewrite.orAbort(writable, condition, collision));
      } else editor.close(whereAt, Closes.where, ' WHERE ', ...rewrite.orAbort(writable, ['1 = 1'], collision));
    }
    const checks = rewrite.checksOf(insert.from, insert, access);
    const change = { write: insert, ref: insert.from, access, assignments, own: assignments.list, qualifier, checks };
    guardAssignments(rewrite, ruled, change);
  }
}
