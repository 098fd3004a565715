import type { Table } from '../../catalog/table';
import type { Sql } from '../../pipeline/guard';
import { routineCallsIn } from '../../sql/effects';
import { holds } from '../../sql/references';
import { exposedName } from '../../sql/sources';
import type { Assignment, Delete, TableRef, Update } from '../../sql/structure';
import { type Access, CREATE, DELETE, OWN, UPDATE } from './access';
import { Cell } from './cell';
import { allOf } from './conditions';
import { asMapped } from './mapped-tables';
import type { Rewrite, RuledTable } from './rewrite';

/** An UPDATE that sets nothing but the mark of a soft delete is a delete. */
export function accessOf(rewrite: Rewrite, { table, rules }: RuledTable, assignments: readonly Assignment[]): Access {
  if (!rules.some(({ refusal }) => refusal)) return UPDATE;
  if (rewrite.call.rules.completesInsert) return CREATE;
  const { mapping } = rewrite.call;
  const names = asMapped(table, rewrite.call);
  const setting = (columns: readonly string[]): Assignment[] =>
    assignments.filter(({ column }) => columns.some((name) => name.toLowerCase() === column.text.toLowerCase()));
  const marks = setting(names.flatMap((each) => mapping.softDeleteColumnsOf(each)));
  if (marks.length === 0) return UPDATE;
  const upkeep = setting(names.flatMap((each) => mapping.columnRolesOf(each).upkeep));
  if (marks.length + upkeep.length === assignments.length) return DELETE;
  return { ...UPDATE, keepsMark: (qualifier) => allOf(marks.map((mark) => keeps(rewrite, table, mark, qualifier))) };
}

/** A value that is computed is not computed twice, and so counts as a change. */
function keeps(rewrite: Rewrite, table: Table, { column: name, value }: Assignment, qualifier: string): Sql {
  const [column, cell] = [rewrite.catalog.column(table, name), value && Cell.at(rewrite, value)];
  if (!column || !cell || !(cell.known || cell.isProposed || cell.operand.type === 'column')) return ['1 = 0'];
  if (rewrite.dialect.sequentialAssignments && cell.readsRow(rewrite, table)) return ['1 = 0'];
  return ['((', ...rewrite.typed(column, cell.sql), `) IS NULL) = (${qualifier}.${rewrite.quote(column)} IS NULL)`];
}

/** Whether a condition holds for all the rows that a write of one table selects. Undefined if that cannot be asked apart. */
export function forAllSelected(
  rewrite: Rewrite,
  write: Update | Delete,
  ref: TableRef,
  access: Access,
  condition: Sql,
): Sql | undefined {
  const { script } = rewrite;
  const { from, where } = write;
  const mayWrite = where && [...routineCallsIn(script)].some((at) => holds(where, at));
  if (from !== ref || mayWrite || script.ctes.length + script.statements.length > 1) return undefined;
  const filter = rewrite.filterOf(ref, rewrite.spelling(exposedName(ref)), access);
  const selected = allOf(where ? [filter, ['(', { copy: where }, ')']] : [filter]);
  const least: Sql = ['MIN(CASE WHEN ', { parts: condition }, ' THEN 1 ELSE 0 END)'];
  return ['COALESCE((SELECT ', ...least, ' FROM ', { copy: ref.span }, ' WHERE ', ...selected, '), 1) = 1'];
}

/** Lets a `save()` ask why its write has passed over a row. */
export function explainMiss(rewrite: Rewrite, write: Update | Delete, ref: TableRef, access: Access): void {
  if (!rewrite.call.rules.mustChange) return;
  const demand = rewrite.insistOn(ref, rewrite.spelling(exposedName(ref)), access);
  const condition = demand && forAllSelected(rewrite, write, ref, OWN, demand.condition);
  if (condition) rewrite.probes.push({ condition, error: demand.error, explainsMiss: true });
}
