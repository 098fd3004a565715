import type { Column } from '../../catalog/table';
import { isAmong } from '../../catalog/values';
import type { Sql } from '../../pipeline/guard';
import { joinParts } from '../../sql/edits';
import type { Cell } from './cell';
import { inList } from './in-list';
import type { Rewrite } from './rewrite';
import type { TableRule } from './row-filter';
import { violationOf } from './stamps';

/**
 * Keeps a written row inside a rule's bounds: before the statement is sent if all values are known by then, and in the
 * database otherwise. `current` gives SQL for a column that an update leaves alone, and is missing for an insert.
 */
export function enforceBounds(
  rewrite: Rewrite,
  rule: TableRule,
  cellOf: (column: Column) => Cell | undefined,
  current?: (column: Column) => string,
): void {
  if (!rule.bounds) return;
  const all = rule.bounds.map((bound) => {
    const cell = cellOf(bound.column);
    return { ...bound, cell: cell?.isRestored ? undefined : cell };
  });
  if (current && all.every(({ cell }) => !cell)) return;
  // A default is not known here, so it never counts as being in bounds.
  const terms = all.filter(({ cell }) => (cell ? !cell.isDefault : current !== undefined));
  const violation = violationOf(rule);
  if (terms.every(({ cell }) => cell?.known)) {
    // Taken now, as a later check may go into the cell, whose value then no longer counts as known.
    const values = terms.map(({ cell }) => cell?.known);
    rewrite.checks.push((binding) => {
      const holds = terms.some(({ column, ids }, at) => isAmong(column, values[at]?.(binding), ids(binding)));
      if (!holds) throw violation();
    });
    return;
  }
  const written = terms.filter(({ cell }) => cell);
  const [first, second] = written;
  // The check goes in one assignment, and cannot see what another would compute from its result.
  if (!first?.cell || (second && current && rewrite.dialect.sequentialAssignments && !isIndependent(written))) {
    throw violation();
  }
  const conditions = terms.map(({ column, ids, cell }): Sql => {
    const operand = cell ? ['(', ...rewrite.typed(column, cell.sql), ')'] : [current?.(column) ?? ''];
    return [...operand, ...rewrite.once(ids, () => inList(rewrite.dialect, [], ids))];
  });
  first.cell.set(
    rewrite.orAbort(joinParts(conditions, ' OR '), rewrite.typed(first.column, first.cell.sql), violation),
  );
}

function isIndependent(written: readonly { cell?: Cell }[]): boolean {
  return written.every(({ cell }) => cell?.known !== undefined || cell?.isProposed);
}
