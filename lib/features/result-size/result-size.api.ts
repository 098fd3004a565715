/** The cap on the rows and bytes of one result. */
export interface ResultSizeConfig {
  /** Whether results are capped. Default: `true`. Variable: `DATA_GUARD_RESULT_SIZE_ENABLED`. */
  enabled?: boolean;
  /** Logs a warning past this many rows. Default: `3000`. Variable: `DATA_GUARD_RESULT_SIZE_WARN_ROWS`. */
  warnRows?: number;
  /** Refuses a result past this many rows. Default: `10000`. Variable: `DATA_GUARD_RESULT_SIZE_MAX_ROWS`. */
  maxRows?: number;
  /**
   * Logs a warning past this size: bytes, or text such as `512KB`.
   * Default: `5MB`. Variable: `DATA_GUARD_RESULT_SIZE_WARN_BYTES`.
   */
  warnBytes?: number | string;
  /**
   * Refuses a result past this size: bytes, or text such as `512KB`.
   * Default: `10MB`. Variable: `DATA_GUARD_RESULT_SIZE_MAX_BYTES`.
   */
  maxBytes?: number | string;
  /**
   * How bytes are counted. The estimate is the cheapest.
   * Default: `estimate`. Variable: `DATA_GUARD_RESULT_SIZE_MEASURE`.
   */
  measure?: 'estimate' | 'serialized' | 'json';
  /**
   * The share of statements, from 0 to 1, that a costly measure is used on.
   * Default: `1`. Variable: `DATA_GUARD_RESULT_SIZE_SAMPLE_RATE`.
   */
  sampleRate?: number;
  /** Warns where it would refuse. Default: `false`. Variable: `DATA_GUARD_RESULT_SIZE_REPORT_ONLY`. */
  reportOnly?: boolean;
  /** Callers that are never capped, as `Class.method` or `Class.*`. Default: none. Variable: `DATA_GUARD_RESULT_SIZE_ALLOW`. */
  allow?: readonly string[];
  /**
   * Callers that are refused at the warning thresholds, as `Class.method` or `Class.*`.
   * Default: none. Variable: `DATA_GUARD_RESULT_SIZE_DENY`.
   */
  deny?: readonly string[];
  /**
   * Warns of a result far above its caller's average.
   * Default: `false`. Variable: `DATA_GUARD_RESULT_SIZE_ADAPTIVE`.
   */
  adaptive?: boolean;
  /** How many times the average that is. Default: `5`. Variable: `DATA_GUARD_RESULT_SIZE_ADAPTIVE_FACTOR`. */
  adaptiveFactor?: number;
  /**
   * Stops sending a statement that keeps being refused.
   * Default: `false`. Variable: `DATA_GUARD_RESULT_SIZE_BREAKER`.
   */
  breaker?: boolean;
  /** How many refusals in a row stop it. Default: `3`. Variable: `DATA_GUARD_RESULT_SIZE_BREAKER_THRESHOLD`. */
  breakerThreshold?: number;
  /**
   * For how many milliseconds it is stopped.
   * Default: `30000`. Variable: `DATA_GUARD_RESULT_SIZE_BREAKER_COOLDOWN_MS`.
   */
  breakerCooldownMs?: number;
}

/** The options of `@ResultLimit()`. */
export interface ResultLimitOptions {
  /** The most rows. Default: `resultSize.maxRows`. */
  rows?: number;
  /** A number of bytes, or a size such as `'50MB'`. Default: `resultSize.maxBytes`. */
  bytes?: number | string;
}

export const errors = { RESULT_TOO_LARGE: 400, CIRCUIT_OPEN: 400 } as const;

declare module '../../support/data-guard.error' {
  interface ErrorStatuses extends Readonly<typeof errors> {}
}
