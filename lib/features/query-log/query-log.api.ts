/** A log line for each statement. */
export interface QueryLogConfig {
  /** Whether statements are logged. Default: `false`. Variable: `DATA_GUARD_QUERY_LOG_ENABLED`. */
  enabled?: boolean;
  /**
   * Logs their values too, which may be personal data.
   * Default: `false`. Variable: `DATA_GUARD_QUERY_LOG_PARAMETERS`.
   */
  parameters?: boolean;
  /**
   * Leaves out the values for each column whose name holds one of these, in any case and with or without `_`.
   * Default: `password,secret,token`. Variable: `DATA_GUARD_QUERY_LOG_REDACT`.
   */
  redact?: readonly string[];
}
