import { type Column, hasDefault, type Table } from '../../catalog/table';
import type { Check } from '../../pipeline/guard';
import { Closes } from '../../sql/edits';
import { exactPath, writePath } from '../../sql/names';
import { operandOf } from '../../sql/operands';
import type { Repetition } from '../../sql/repeated-rows';
import type { Insert, Query } from '../../sql/structure';
import type { Span } from '../../sql/token';
import { DataGuardError } from '../../support/data-guard.error';
import { Cell } from './cell';
import { GeneratedColumns } from './generated-columns';
import { type InsertRow, type Listed, rowsOf, rowWithSet } from './insert-rows';
import { type Rewrite, type RuledTable, unsafe } from './rewrite';
import type { RowCheck, Stamp } from './row-filter';
import { columnsOfQuery } from './source-columns';
import { stampInsert } from './stamps';
import { WrappedSource } from './wrapped-source';

/** Such a column takes no value from the guard, so the statement draws its next number, which is then checked. */
function drawIdentity(rewrite: Rewrite, table: Table, column: Column, cell: Cell): void {
  const names = rewrite.once(column, () => {
    const path = writePath(exactPath(table.schema, table.name), rewrite.dialect);
    return [{ bind: () => path }, ', ', { bind: () => column.name }];
  });
  cell.set(['nextval(pg_get_serial_sequence(', ...names, '))']);
}

function refuseIgnoredStamps({ overriding }: Insert, table: Table, stamps: readonly Stamp[]): void {
  const ignored = stamps.find(({ column, onInsert }) => column.identity && onInsert === 'verify');
  if (overriding !== 'user' || !ignored) return;
  throw unsafe(table, `OVERRIDING USER VALUE would replace the checked "${ignored.column.name}"`, 'Leave it out');
}

/** The columns that the statement fills, whether or not it lists them. */
export function listedColumns(rewrite: Rewrite, { source, columns }: Insert, table: Table): Listed {
  const names = source.type === 'assignments' ? source.assignments.list.map(({ column }) => column) : columns?.names;
  if (names) return names.map((name) => rewrite.catalog.column(table, name));
  if (source.type !== 'query') return [];
  const all = table.columns.filter((column) => column.positional);
  return all.slice(0, columnsOfQuery(rewrite, source)?.length);
}

/** Lists the added columns. An implied list is written out, so that a cell cannot land in another column than planned. */
function extendColumnList(rewrite: Rewrite, insert: Insert, listed: Listed, added: string[]): void {
  const { editor } = rewrite;
  const { columns, source, from, rowAliasColumns } = insert;
  if (rowAliasColumns) {
    added.forEach((_name, at) => editor.close(rowAliasColumns.to - 1, Closes.list, `, data_guard_${at + 1}`));
  }
  if (source.type === 'assignments') return;
  if (columns && columns.names.length > listed.length) {
    const names = [...listed.map((column) => rewrite.quote(column as Column)), ...added];
    editor.replace({ from: columns.names[0].at, to: columns.close }, names.join(', '));
  } else if (columns && added.length > 0) {
    editor.close(columns.close, Closes.list, (columns.names.length > 0 ? ', ' : '') + added.join(', '));
  } else if (!columns && listed.length + added.length > 0) {
    const names = [...listed.map((column) => rewrite.quote(column as Column)), ...added];
    editor.close(from.span.to, Closes.list, ` (${names.join(', ')})`);
  }
}

function checkWidth(table: Table, width: number | undefined, listed: Listed): void {
  if (width === undefined || width === listed.length) return;
  throw new DataGuardError(
    'INVALID_PARAMETERS',
    `An insert into "${table.name}" has ${width} values for ${listed.length} columns. Give one value for each.`,
  );
}

/** The rows, and the columns that they have cells for. */
function readRows(
  rewrite: Rewrite,
  insert: Insert,
  table: Table,
  ruled: ReadonlySet<Column>,
  checks: readonly RowCheck[],
): { listed: Listed; rows: InsertRow[] } {
  const listed = listedColumns(rewrite, insert, table);
  const positions = [...ruled].map((column) => listed.indexOf(column)).filter((at) => at >= 0);
  const repeated = positions.find((at) => listed.lastIndexOf(listed[at]) !== at);
  if (repeated !== undefined) throw unsafe(table, `"${listed[repeated]?.name}" is listed twice`, 'List it once');
  const cells = listed.includes(undefined) ? undefined : rowWithSet(rewrite, insert, positions);
  if (!cells) return { listed, rows: rowsOf(rewrite, insert, listed, positions, checks) };
  checkWidth(table, cells.length, listed);
  // The row becomes a SELECT, which has no DEFAULT. Leaving the column out means the same.
  const isGiven = (span: Span): boolean => operandOf(rewrite.script, span).type !== 'default';
  const given = listed.filter((_column, at) => isGiven(cells[at]));
  return {
    listed: given,
    rows: [new WrappedSource(rewrite, insert, insert.source as Query, given, cells.filter(isGiven))],
  };
}

/** Runs a row's checks once more for each of its copies, whose values it puts in the places of the row's. */
function forEachCopy({ count, position, width }: Repetition, checks: readonly Check[]): Check {
  return (binding) => {
    const [given, parameters] = [binding.parameters as readonly unknown[] | undefined, [] as unknown[]];
    const ofCopy = { ...binding, parameters };
    for (let copy = 1; copy <= count; copy++) {
      for (let at = position; at < position + width; at++) parameters[at] = given?.[at + copy * width];
      for (const check of checks) check(ofCopy);
    }
  };
}

export function guardInsertedRows(rewrite: Rewrite, insert: Insert, { table, rules }: RuledTable): void {
  const checks = rewrite.checksOf(insert.from, insert);
  if (checks.length === 0 && !rules.some((rule) => rule.stamps ?? rule.bounds ?? rule.computed?.length)) return;
  const stamps = rules.flatMap((rule) => rule.stamps ?? []);
  refuseIgnoredStamps(insert, table, stamps);
  const generated = new GeneratedColumns(rewrite, { table, rules }, checks);
  const stamped = stamps.map((stamp) => stamp.column);
  const bounded = rules.flatMap((rule) => rule.bounds?.map((bound) => bound.column) ?? []);
  const checked = checks.flatMap(({ columns }) => columns);
  const ruled = new Set([...stamped, ...bounded, ...checked, ...generated.sources.flat()]);
  const { listed, rows } = readRows(rewrite, insert, table, ruled, checks);
  const positions = [...ruled].map((column) => [column, listed.indexOf(column)] as const).filter(([, at]) => at >= 0);
  // A generated column's check needs the cell of one of its sources to stand in.
  const carriers = generated.sources.flatMap((sources) =>
    sources.some((each) => listed.includes(each)) ? [] : sources.slice(0, 1),
  );
  const needed = checks.flatMap(({ columns, listed }) => listed ?? columns.filter(hasDefault));
  const added = [...new Set([...stamped, ...carriers, ...needed])].filter((column) => !listed.includes(column));
  const addedNames = added.map((column) => rewrite.quote(column));
  extendColumnList(rewrite, insert, listed, addedNames);

  const drawn = new Set<Column>();
  /** Applies the rules to a row's cells, and returns those of the added columns. */
  const guardRow = (row: InsertRow): Cell[] => {
    const cells = new Map<Column, Cell>(positions.map(([column, at]) => [column, row.cell(at)]));
    for (const column of added) cells.set(column, Cell.missing());
    for (const rule of rules) {
      for (const stamp of rule.stamps ?? []) {
        const cell = cells.get(stamp.column) as Cell;
        if (stamp.column.identity === 'always' && cell.isDefault) {
          drawIdentity(rewrite, table, stamp.column, cell);
          drawn.add(stamp.column);
        }
        stampInsert(rewrite, cell, stamp, rule);
      }
    }
    generated.check({ cellOf: (column) => cells.get(column), source: row.source });
    for (const cell of cells.values()) cell.commit(rewrite);
    return added.map((column) => cells.get(column) as Cell);
  };
  const repetitions = new Map<number | undefined, Repetition>(
    rewrite.script.repetitions.map((each) => [each.close, each]),
  );
  let addedCells: Cell[] | undefined;
  for (const row of rows) {
    checkWidth(table, row.width, listed);
    const known = rewrite.checks.length;
    // Where the caller writes none of the ruled columns, every row gets the same cells.
    if (!addedCells || positions.length > 0 || checks.some(({ listed }) => listed)) addedCells = guardRow(row);
    const repetition = rewrite.checks.length > known && repetitions.get(row.end);
    if (repetition) rewrite.checks.push(forEachCopy(repetition, rewrite.checks.slice(known)));
    row.finish(addedCells, addedNames);
  }
  if (drawn.size > 0 && !insert.overriding) {
    const at = insert.columns ? insert.columns.close + 1 : insert.from.span.to;
    rewrite.editor.close(at, Closes.where, ' OVERRIDING SYSTEM VALUE');
  }
}
