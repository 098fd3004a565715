import { serialize } from 'node:v8';
import { estimate } from '../../pipeline/result';

export type Measure = (value: unknown) => number;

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
