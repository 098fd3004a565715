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
