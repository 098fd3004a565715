import type { Id } from '../context/principal';
import { fits } from './capacity';
import type { Column } from './table';

const INTEGER = /^(0|-?[1-9]\d*)$/;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

const UUID_BYTES = 16;

/** MySQL's BINARY pads a shorter value, which then equals no id. */
function fitting<T extends string | Buffer>({ type, length }: Column, id: T): T | undefined {
  return type === 'binary' && length !== undefined && Buffer.byteLength(id) !== length ? undefined : id;
}

/** A column that is just long enough for a UUID's bytes, or has no length, holds those. Any other text is its own bytes. */
function binaryId(column: Column, id: Id): Id | Buffer | undefined {
  const text = String(id);
  if ((column.length ?? UUID_BYTES) === UUID_BYTES && UUID.test(text))
    return Buffer.from(text.replaceAll('-', ''), 'hex');
  return column.length === undefined ? id : fitting(column, text);
}

/**
 * An id in the column's own type, or undefined if it has no such form. MySQL compares text with a number as numbers,
 * where `'abc' = 0`, so an id is never bound in the wrong type.
 */
export function idFor(column: Column, id: unknown): Id | Buffer | undefined {
  if (id instanceof Uint8Array) return column.family === 'binary' ? fitting(column, Buffer.from(id)) : undefined;
  const isId = (typeof id === 'string' && !id.includes('\0')) || typeof id === 'bigint' || Number.isSafeInteger(id);
  if (!isId) return undefined;
  switch (column.family) {
    case 'integer':
      if (typeof id === 'number') return id;
      if (!INTEGER.test(String(id))) return undefined;
      return Number.isSafeInteger(Number(id)) ? Number(id) : BigInt(id as string | bigint);
    case 'uuid':
      return UUID.test(String(id)) ? String(id).toLowerCase() : undefined;
    case 'text':
    case 'enum':
      return String(id);
    case 'binary':
      return binaryId(column, id as Id);
    case 'time':
    case 'other':
      return id as Id;
  }
}

/** The same, unless the column would not store it as it is. */
export function storableId(column: Column, id: unknown): Id | Buffer | undefined {
  const { capacity, family } = column;
  // Such as MySQL's YEAR and BIT.
  const isNumber = family === 'other' && capacity?.max !== undefined && !capacity.refuses;
  const typed = idFor(isNumber ? { ...column, family: 'integer' } : column, id);
  return typed !== undefined && fits(capacity, typed) ? typed : undefined;
}

/** Whether a written value is one of the ids, which are in the column's type already. */
export function isAmong(column: Column, value: unknown, ids: readonly unknown[]): boolean {
  // Text that a statement writes to a binary column is stored as text, whatever it looks like.
  const id = column.family === 'binary' && typeof value === 'string' ? value : idFor(column, value);
  if (Buffer.isBuffer(id))
    return ids.some((each) => id.equals(Buffer.isBuffer(each) ? each : Buffer.from(String(each))));
  return id !== undefined && ids.includes(id);
}
