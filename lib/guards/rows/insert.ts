import type { Column, Table } from '../../catalog/table';
import { DataGuardError } from '../../support/data-guard.error';
import { Closes } from '../../sql/edits';
import { branchesOf } from '../../sql/sources';
import type { Insert } from '../../sql/structure';
import { enforceBounds } from './bounds';
import { Cell } from './cell';
import { type InsertRow, rowsOf } from './insert-rows';
import { type Rewrite, type RuledTable, unsafe } from './rewrite';
import { stampInsert } from './stamps';

/** The columns that a statement without a column list fills. */
function impliedColumns({ source }: Insert, table: Table): Column[] {
  if (source.type !== 'query') return [];
  const all = table.columns.filter((column) => column.positional);
  const [first] = branchesOf(source);
  if (first.type === 'values') return all.slice(0, first.rows[0].cells.length);
  return first.items.some((item) => item.isStar) ? all : all.slice(0, first.items.length);
}

/** Lists the added columns. An implied list is written out, so that a cell cannot land in another column than planned. */
function extendColumnList(
  rewrite: Rewrite,
  insert: Insert,
  listed: readonly (Column | undefined)[],
  added: string[],
): void {
  const { columns, source, from } = insert;
  if (source.type === 'assignments') return;
  if (columns && added.length > 0) {
    rewrite.editor.close(columns.close, Closes.list, (columns.names.length > 0 ? ', ' : '') + added.join(', '));
  } else if (!columns && listed.length + added.length > 0) {
    const names = [...listed.map((column) => rewrite.quote(column as Column)), ...added];
    rewrite.editor.close(from.span.to, Closes.list, ` (${names.join(', ')})`);
  }
}

export function guardInsertedRows(rewrite: Rewrite, insert: Insert, { table, rules }: RuledTable): void {
  const stamped = rules.flatMap((rule) => rule.stamps?.map((stamp) => stamp.column) ?? []);
  if (stamped.length === 0 && !rules.some((rule) => rule.bounds)) return;
  const ruled = new Set([...stamped, ...rules.flatMap((rule) => rule.bounds?.map((bound) => bound.column) ?? [])]);
  const { source } = insert;
  const names =
    source.type === 'assignments' ? source.assignments.list.map(({ column }) => column) : insert.columns?.names;
  const listed = names?.map((name) => rewrite.catalog.column(table, name)) ?? impliedColumns(insert, table);
  const positions = [...ruled].map((column) => [column, listed.indexOf(column)] as const).filter(([, at]) => at >= 0);
  for (const [column, at] of positions) {
    if (listed.lastIndexOf(column) !== at) throw unsafe(table, `"${column.name}" is listed twice`, 'List it once');
  }
  const added = [...new Set(stamped)].filter((column) => !listed.includes(column));
  const addedNames = added.map((column) => rewrite.quote(column));
  extendColumnList(rewrite, insert, listed, addedNames);

  /** Applies the rules to a row's cells, and returns those of the added columns. */
  const guardRow = (row: InsertRow): Cell[] => {
    const cells = new Map<Column, Cell>(positions.map(([column, at]) => [column, row.cell(at)]));
    for (const column of added) cells.set(column, Cell.missing());
    for (const rule of rules) {
      for (const stamp of rule.stamps ?? []) stampInsert(rewrite, cells.get(stamp.column) as Cell, stamp, rule);
    }
    for (const rule of rules) enforceBounds(rewrite, rule, (column) => cells.get(column));
    for (const cell of cells.values()) cell.commit(rewrite);
    return added.map((column) => cells.get(column) as Cell);
  };
  let addedCells: Cell[] | undefined;
  for (const row of rowsOf(rewrite, insert, listed, positions.length > 0)) {
    if (row.width !== undefined && row.width !== listed.length) {
      throw new DataGuardError(
        'INVALID_PARAMETERS',
        `An insert into "${table.name}" has ${row.width} values for ${listed.length} columns. Give one value for each.`,
      );
    }
    // Where the caller writes none of the ruled columns, every row gets the same cells.
    if (!addedCells || positions.length > 0) addedCells = guardRow(row);
    row.finish(addedCells, addedNames);
  }
}
