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
