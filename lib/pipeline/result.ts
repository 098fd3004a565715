import type { Parameters } from '../sql/operands';

export interface SqlAndParameters {
  readonly sql: string;
  readonly parameters: Parameters;
}

export type Row = Record<string, unknown>;

/** A statement's result, in the form that TypeORM calls structured. */
export interface Result {
  raw: unknown;
  records: unknown[];
  affected?: number;
}

export function resultOf(rows: unknown[]): Result {
  return { raw: rows, records: rows };
}

const MAX_DEPTH = 100;

/** Text by its length, binary data by its bytes, and 8 for anything else that has no parts. */
export function estimate(value: unknown, depth = 0): number {
  if (typeof value === 'string') return value.length;
  if (typeof value !== 'object' || value === null || value instanceof Date || depth > MAX_DEPTH) return 8;
  if (ArrayBuffer.isView(value)) return value.byteLength;
  let bytes = 0;
  if (Array.isArray(value)) for (const item of value) bytes += estimate(item, depth + 1);
  else
    for (const key in value) {
      const part = (value as Row)[key];
      // V8 does not inline a function in itself, and most parts are these.
      bytes += typeof part === 'string' ? part.length : typeof part === 'object' ? estimate(part, depth + 1) : 8;
      // A row's keys are shared between rows; those inside a JSON value are data.
      if (depth > 0) bytes += key.length;
    }
  return bytes;
}

export function sizeOfRows(rows: readonly unknown[]): { rows: number; bytes: number } {
  return { rows: rows.length, bytes: rows.reduce<number>((bytes, row) => bytes + estimate(row), 0) };
}
