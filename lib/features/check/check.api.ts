import type { TableTarget } from '../../context/table-target';

/** The ways in which stored rows can break the rules of tenant isolation. */
export type DataProblemCode = 'ROW_WITHOUT_TENANT' | 'CROSS_TENANT_REFERENCE' | 'ORPHAN_ROW';

/** The rows of one table that break one rule. */
export interface DataProblem {
  /** The rule. */
  code: DataProblemCode;
  /** The table, as the report names it. */
  table: string;
  /** How many rows. Each is counted under one code. */
  count: number;
  /** The primary keys of up to ten of them, by column. */
  sampleKeys: Record<string, unknown>[];
  /** A query without parameters that lists them all. Run it outside the guard. */
  sql: string;
  /** Its name in the report, where the guard has several data sources. */
  dataSource?: string;
}

/** How far `guard.check()` has come. */
export interface CheckProgress {
  /** The table that has just been checked. */
  table: string;
  /** How many tables have been, with that one. */
  done: number;
  /** How many there are to check. */
  total: number;
}

/** The options of `guard.check()`. */
export interface CheckOptions {
  /** The entities or tables to check. Default: all that are isolated by tenant. */
  tables?: readonly TableTarget[];
  /** Is called after each table. */
  onProgress?: (progress: CheckProgress) => void;
  /** Stops the check, which then rejects with the signal's reason. A server's running statement is cancelled. */
  signal?: AbortSignal;
}
