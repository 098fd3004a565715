/** A comment on each statement that names its caller. */
export interface MarkingConfig {
  /** Whether statements are marked. Default: `true`. Variable: `DATA_GUARD_MARKING_ENABLED`. */
  enabled?: boolean;
  /** Adds the chain of calls. Default: `false`. Variable: `DATA_GUARD_MARKING_STACK`. */
  stack?: boolean;
  /** Adds the request's id. Default: `false`. Variable: `DATA_GUARD_MARKING_REQUEST_ID`. */
  requestId?: boolean;
  /**
   * Adds OpenTelemetry's active span, or else the request's `traceparent` header.
   * Default: `false`. Variable: `DATA_GUARD_MARKING_TRACEPARENT`.
   */
  traceparent?: boolean;
}

/** Prometheus metrics, in prom-client's default registry. */
export interface MetricsConfig {
  /** Whether metrics are kept. Default: `true`. Variable: `DATA_GUARD_METRICS_ENABLED`. */
  enabled?: boolean;
  /**
   * Serves them, unless the application does. Read at start-up.
   * Default: `true`. Variable: `DATA_GUARD_METRICS_ENDPOINT`.
   */
  endpoint?: boolean;
  /** Where they are served. Read at start-up. Default: `/metrics`. Variable: `DATA_GUARD_METRICS_PATH`. */
  path?: string;
}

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

/** The start-up log of what is protected and what is not. */
export interface ReportConfig {
  /** Whether the report is logged. Default: `true`. Variable: `DATA_GUARD_REPORT_ENABLED`. */
  enabled?: boolean;
}
