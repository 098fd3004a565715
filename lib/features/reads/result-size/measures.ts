import { serialize } from 'node:v8';

export type Measure = (value: unknown) => number;

const MAX_DEPTH = 100;

/** Text by its length, binary data by its bytes, and 8 for anything else that has no parts. */
export function estimate(value: unknown, depth = 0): number {
  if (typeof value === 'string') return value.length;
  if (typeof value !== 'object' || value === null || value instanceof Date || depth > MAX_DEPTH) return 8;
  if (ArrayBuffer.isView(value)) return value.byteLength;
  let bytes = 0;
  if (Array.isArray(value)) for (const item of value) bytes += estimate(item, depth + 1);
  // A row's keys are shared between rows; those inside a JSON value are data.
  else
    for (const key in value)
      bytes += estimate((value as Record<string, unknown>)[key], depth + 1) + (depth > 0 ? key.length : 0);
  return bytes;
}

export const MEASURES = {
  estimate: (row) => estimate(row),
  serialized: (row) => serialize(row).length,
  json: (row) =>
    Buffer.byteLength(
      JSON.stringify(row, (_key, value: unknown) => (typeof value === 'bigint' ? String(value) : value)),
    ),
} as const satisfies Record<string, Measure>;

/** The columns that take most room in the rows, as `name (n%)`. */
export function largestColumns(rows: readonly unknown[]): string {
  const bytes = new Map<string, number>();
  const step = Math.ceil(rows.length / 1000);
  for (let at = rows.length - 1; at >= 0; at -= step) {
    for (const [column, value] of Object.entries(rows[at] as object))
      bytes.set(column, (bytes.get(column) ?? 0) + estimate(value, 1));
  }
  const total = [...bytes.values()].reduce((sum, each) => sum + each, 0) || 1;
  const largest = [...bytes].sort((a, b) => b[1] - a[1]).slice(0, 3);
  // A column without an alias may be named after its SQL, values included.
  return largest
    .map(
      ([column, size]) =>
        `${/^[\p{L}\p{N}_ .$-]+$/u.test(column) ? column : 'an expression'} (${Math.round((100 * size) / total)}%)`,
    )
    .join(', ');
}
