import { type Column, hasDefault, primaryKeyOf, type Table } from '../../catalog/table';
import type { Sql, Value } from '../../pipeline/guard';
import { branchesOf } from '../../sql/sources';
import type { Insert, TableRef, Update } from '../../sql/structure';
import { type Span, textOf } from '../../sql/token';
import type { Access } from './access';
import type { Cell } from './cell';
import { isPortable, isVolatile } from './formula';
import { type Rewrite, unsafe } from './rewrite';
import type { WrittenRow } from './row-filter';

/** One write to a table. `isChange` is set for an UPDATE and an upsert's update branch. */
export interface Writing {
  readonly rewrite: Rewrite;
  readonly write: Insert | Update;
  readonly isChange: boolean;
  readonly ref: TableRef;
  /** Which rows a change is made to. */
  readonly access?: Access;
}

/** What a row will have in one column, as it was before any check went into its cell. */
export interface Part {
  readonly column: Column;
  readonly sql: Sql;
  readonly known?: Value;
  /** Missing where an update leaves the column alone. */
  readonly cell?: Cell;
  /** It may read columns that the same row's other cells set. */
  readonly readsRow?: boolean;
  /** It may read one that an earlier cell has set. */
  readonly readsEarlier?: boolean;
}

export function uncheckable(table: Table, { name }: Column, reason: string): Error {
  return unsafe(table, `its column "${name}" cannot be checked: ${reason}`, 'Give it a plain value');
}

/** The database may put a number of its own in the place of NULL. */
export const isNumbered = (table: Table, { name, identity, family }: Column): boolean =>
  identity !== undefined || (family === 'integer' && primaryKeyOf(table)?.join() === name);

/** Whether the value of an insert's query may differ where a check computes it again. */
export function isOnceOnly({ script }: Rewrite, span: Span | undefined): boolean {
  const text = span ? textOf(script, span) : '';
  return isVolatile(text) || /\bOVER\b/i.test(text);
}

const PLAIN_DEFAULT = /^\(?(?:(-?\d+)|'([^'\\]*)')\)?(?:::[\w ."]+)?$/;

/** The default is written out, so that what is checked is what is stored. */
function spellDefault(rewrite: Rewrite, table: Table, column: Column, cell: Cell): void {
  const { fallback = '' } = column;
  if (isVolatile(fallback) || !isPortable(rewrite, fallback))
    throw uncheckable(table, column, 'its default is not known until it is written');
  const [, number, text = number] = PLAIN_DEFAULT.exec(fallback) ?? [];
  cell.set([`(${fallback})`], text === undefined ? undefined : () => text);
}

function maySetBefore({ rewrite, write, isChange }: Writing, column: Column, { span }: Cell): boolean {
  if (!isChange || !span || column.expression !== undefined) return true;
  const assignments = write.type === 'update' ? [write.assignments] : write.conflicts.map((each) => each.assignments);
  return assignments
    .flatMap(({ list }) => list)
    .some(({ column: name, value }) => rewrite.catalog.isColumn(column, name) && (value?.from ?? 0) < span.from);
}

/** Undefined where the row is sure to have NULL. */
export function partOf(
  writing: Writing,
  table: Table,
  column: Column,
  { cellOf, current }: WrittenRow,
): Part | undefined {
  const { rewrite, write, isChange } = writing;
  const cell = cellOf(column);
  if (!cell && current) return { column, sql: [current(column)] };
  if (cell?.isDefault && hasDefault(column)) spellDefault(rewrite, table, column, cell);
  const isNull = cell && !cell.isChanged && cell.operand.type === 'literal' && cell.operand.value === null;
  if (!cell || cell.isDefault || isNull) {
    const isDrawn = column.identity
      ? !(isNull && current)
      : !current && rewrite.dialect.inlinesDefaults && isNumbered(table, column);
    if (isDrawn) throw uncheckable(table, column, 'the database would number it');
    return undefined;
  }
  if (cell.span && !cell.known && !cell.isChanged && isVolatile(textOf(rewrite.script, cell.span)))
    throw uncheckable(table, column, 'its value is not known until it is written');
  const isSelected =
    !isChange &&
    write.type === 'insert' &&
    write.source.type === 'query' &&
    branchesOf(write.source)[0].type === 'select';
  const readsRow = rewrite.dialect.sequentialAssignments && !isSelected && cell.readsRow(rewrite, table);
  const readsEarlier = readsRow && cell.readsRow(rewrite, table, (read) => maySetBefore(writing, read, cell));
  return { column, sql: cell.sql, known: cell.known, cell, readsRow, readsEarlier };
}

/** The written parts, in the order in which the statement sets them. */
export function inOrder(parts: readonly Part[]): Part[] {
  const placeOf = ({ cell }: Part): number => cell?.span?.from ?? Number.MAX_SAFE_INTEGER;
  return parts.filter(({ cell }) => cell).sort((a, b) => placeOf(a) - placeOf(b));
}

/** The part whose cell takes a check. One that reads what an earlier cell set has its true value only in its own place. */
export function carrierOf(table: Table, parts: readonly Part[]): Part {
  if (!parts.some(({ readsEarlier }) => readsEarlier)) return inOrder(parts)[0];
  const [first, second] = parts.filter(({ readsRow }) => readsRow);
  if (second) throw uncheckable(table, second.column, 'several columns are computed from the row, one after another');
  return first;
}
