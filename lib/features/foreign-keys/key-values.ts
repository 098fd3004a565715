import { isDate } from 'node:util/types';
import type { Column } from '../../catalog/table';
import { idFor } from '../../catalog/values';
import { Verbatim } from '../../sql/client-values';
import { type Dialect } from '../../sql/dialect';
import { exactPath, quoteName, writePath } from '../../sql/names';
import type { Key } from './keys';

export type Tuple = readonly unknown[];

const DECIMAL = /^\s*[-+]?(\d+(\.\d+)?|\.\d+)\s*$/;

/**
 * A written value as the column compares it, or undefined if it can equal none of its rows. Where the database would
 * compare text with a number as numbers, one value could otherwise match several rows.
 */
export function comparableValue(column: Column, given: unknown): unknown {
  const value = typeof given === 'boolean' ? Number(given) : given;
  if (ArrayBuffer.isView(value)) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  if (typeof value === 'object') return isDate(value) ? value : undefined;
  const text = `${value as string | number | bigint}`;
  if (column.family === 'binary') return text;
  const id = idFor(column, value);
  if (id !== undefined || column.family === 'other') return id ?? value;
  if (column.family !== 'integer') return text;
  return DECIMAL.test(text) && Math.abs(Number(text)) <= Number.MAX_SAFE_INTEGER ? Number(text) : undefined;
}

/** Equal for two tuples only if they point at the same row. Undefined where that is for the database to tell. */
export function identityOf(columns: readonly Column[], tuple: Tuple): string | undefined {
  let identity = '';
  for (const [at, column] of columns.entries()) {
    const value = comparableValue(column, tuple[at]) as string | number | bigint | Buffer | Date | undefined;
    if (value === undefined) return undefined;
    const bytes = Buffer.isBuffer(value) ? value : column.family === 'binary' && Buffer.from(String(value));
    const text = bytes ? `x${bytes.toString('hex')}` : `t${String(isDate(value) ? value.getTime() : value)}`;
    identity += `${text.length}${text}`;
  }
  return identity;
}

const plainest = (value: unknown): string =>
  String(value).normalize('NFKD').replace(/\p{M}/gu, '').toUpperCase().trimEnd();

/**
 * How many rows the tuples point at, for MySQL. Where its collation may take two of them for one, it has to count them
 * itself.
 */
export function distinctCount(
  { parent, parentColumns }: Key,
  tuples: readonly Tuple[],
  dialect: Dialect,
): number | Verbatim {
  const isText = parentColumns.some(({ family }) => family === 'text');
  const canSpell = (): boolean => tuples.every((tuple) => tuple.every((value) => typeof value !== 'object'));
  if (
    !parent ||
    !isText ||
    !canSpell() ||
    new Set(tuples.map((tuple) => tuple.map(plainest).join())).size === tuples.length
  )
    return tuples.length;
  const literal = (value: unknown): string =>
    typeof value === 'string' ? `_utf8mb4 X'${Buffer.from(value).toString('hex')}'` : String(value);
  const names = parentColumns.map(({ name }) => quoteName(name, dialect)).join(', ');
  // The first branch has no rows, and gives the union the collation of the columns.
  const typed = `SELECT ${names} FROM ${writePath(exactPath(parent.schema, parent.name), dialect)} WHERE 1 = 0`;
  const rest = tuples.map((tuple) => ` UNION SELECT ${tuple.map(literal).join(', ')}`).join('');
  return new Verbatim(`(SELECT COUNT(*) FROM (${typed}${rest}) data_guard_keys)`);
}
