/** Keeps frequent statements prepared on a PostgreSQL server. */
export interface PreparedStatementsConfig {
  /** Whether statements are prepared. Default: `false`. Variable: `DATA_GUARD_PREPARED_STATEMENTS_ENABLED`. */
  enabled?: boolean;
  /** The most that one connection keeps. Default: `100`. Variable: `DATA_GUARD_PREPARED_STATEMENTS_MAX`. */
  max?: number;
}
