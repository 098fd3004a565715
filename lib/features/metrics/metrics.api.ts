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
  /**
   * Serves them only to a request with `Authorization: Bearer <token>`.
   * Default: none. Variable: `DATA_GUARD_METRICS_TOKEN`.
   */
  token?: string;
}
