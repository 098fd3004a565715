import { type Column, hasDefault, type Table } from '../../catalog/table';
import type { Sql, Value } from '../../pipeline/guard';
import { branchesOf } from '../../sql/sources';
import { textOf } from '../../sql/token';
import type { Cell } from '../row-filter/cell';
import { asStored, isPortable, isVolatile } from '../row-filter/formula';
import { type Rewrite, unsafe } from '../row-filter/rewrite';
import type { WrittenRow } from '../row-filter/row-filter';
import { decidingTypeOf, isNarrowing } from './key-comparison';
import { isNumbered, type Writing } from './key-target';

/** What a row will have in one column of a key, as it was before any check went into its cell. */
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
  return unsafe(table, `its key "${name}" cannot be checked: ${reason}`, 'Give it a plain value');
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

/** The value as the column will hold it. */
export function storedValueOf(rewrite: Rewrite, { column, sql, cell }: Part, parent: Column): Sql {
  if (!cell) return sql;
  const { explicitCasts, asStored: cast } = rewrite.dialect;
  if (explicitCasts) return cast(sql, decidingTypeOf(column, parent));
  const stored = asStored(rewrite, column, sql);
  const { characters, min, max } = (isNarrowing(column, parent, rewrite.dialect) && column.capacity) || {};
  if (characters !== undefined) return ['LEFT(', ...stored, `, ${characters})`];
  return max === undefined ? stored : ['LEAST(GREATEST(', ...stored, `, ${min}), ${max})`];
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
