import { assignmentsTo } from '../../catalog/assignments';
import type { Column } from '../../catalog/table';
import { Closes } from '../../sql/edits';
import { exposedName } from '../../sql/sources';
import type { Assignment, Assignments, Insert, TableRef, Update } from '../../sql/structure';
import type { Access } from './access';
import { Cell } from './cell';
import { accessOf, explainMiss } from './changes';
import { GeneratedColumns } from './generated-columns';
import { placeFilters } from './placement';
import { type Rewrite, type RuledTable, unsafe } from './rewrite';
import type { RowCheck } from './row-filter';
import { stampChange } from './stamps';
import { VeiledWrites } from './veils/writes';

export interface Change {
  readonly write: Insert | Update;
  readonly ref: TableRef;
  readonly access: Access;
  readonly assignments: Assignments;
  /** Those of the assignments that belong to this table. */
  readonly own: readonly Assignment[];
  readonly qualifier: string;
  readonly checks: readonly RowCheck[];
}

/** Applies a table's rules to the SET list of an UPDATE, or of an upsert's update branch. */
export function guardAssignments(rewrite: Rewrite, { table, rules }: RuledTable, change: Change): void {
  const { write, assignments, own, qualifier, checks } = change;
  const cells = new Map<Column, Cell>();
  const current = (column: Column): string => `${qualifier}.${rewrite.quote(column)}`;
  const cellOf = (column: Column): Cell | undefined => {
    const [assignment, repeat] = own.filter((each) => rewrite.catalog.isColumn(column, each.column));
    if (cells.has(column) || !assignment) return cells.get(column);
    if (repeat || !assignment.value) {
      throw unsafe(table, `what "${column.name}" is set to cannot be checked`, 'Assign it once, and on its own');
    }
    cells.set(column, Cell.at(rewrite, assignment.value));
    return cells.get(column);
  };

  for (const rule of rules) {
    for (const stamp of rule.stamps ?? []) {
      const mode = (write.type === 'insert' ? stamp.onConflict : undefined) ?? stamp.onUpdate;
      if (mode === 'free') continue;
      const cell = cellOf(stamp.column) ?? (mode === 'overwrite' ? Cell.missing() : undefined);
      if (!cell) continue;
      cells.set(stamp.column, cell);
      stampChange(rewrite, cell, stamp, rule, mode, current(stamp.column));
    }
  }
  new VeiledWrites(rewrite, { table, rules }, change).apply(cellOf);
  new GeneratedColumns(rewrite, { table, rules }, checks).check({ cellOf, current, qualifier });

  for (const [column, cell] of cells) {
    cell.commit(rewrite);
    if (cell.span) continue;
    const name = rewrite.dialect.joinedWrites ? current(column) : rewrite.quote(column);
    rewrite.editor.close(assignments.span.to, Closes.list, `, ${name} = `, ...cell.sql);
  }
}

export function guardUpdate(rewrite: Rewrite, update: Update): void {
  const { assignments, targets } = update;
  const changed: [TableRef, Access][] = [];
  for (const ref of targets) {
    const ruled = rewrite.ruled.get(ref);
    if (!ruled) continue;
    const own = assignmentsTo(ref, update, rewrite.catalog);
    if (own.length === 0) continue;
    const access = accessOf(rewrite, ruled, own);
    changed.push([ref, access]);
    explainMiss(rewrite, update, ref, access);
    const checks = rewrite.checksOf(ref, update, access);
    const qualifier = rewrite.spelling(exposedName(ref));
    guardAssignments(rewrite, ruled, { write: update, ref, access, assignments, own, qualifier, checks });
  }
  placeFilters(rewrite, update, changed);
}
