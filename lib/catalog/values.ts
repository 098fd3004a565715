import type { Id } from '../context/principal';
import type { Column } from './table';

const INTEGER = /^(0|-?[1-9]\d*)$/;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/**
 * An id in the column's own type, or undefined if it has no such form. MySQL compares text with a number as numbers,
 * where `'abc' = 0`, so an id is never bound in the wrong type.
 */
export function idFor(column: Column, id: unknown): Id | undefined {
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
    case 'time':
    case 'other':
      return id as Id;
  }
}

/** Whether a written value is one of the ids, which are in the column's type already. */
export function isAmong(column: Column, value: unknown, ids: readonly unknown[]): boolean {
  const id = idFor(column, value);
  return id !== undefined && ids.includes(id);
}
