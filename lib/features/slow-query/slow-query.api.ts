/** The log of slow statements. */
export interface SlowQueryConfig {
  /** Whether slow statements are logged. Default: `false`. Variable: `DATA_GUARD_SLOW_QUERY_ENABLED`. */
  enabled?: boolean;
  /**
   * Logs a statement that takes this many milliseconds or more.
   * Default: `1000`. Variable: `DATA_GUARD_SLOW_QUERY_THRESHOLD_MS`.
   */
  thresholdMs?: number;
  /**
   * Logs its values too, which may be personal data.
   * Default: `false`. Variable: `DATA_GUARD_SLOW_QUERY_PARAMETERS`.
   */
  parameters?: boolean;
}
