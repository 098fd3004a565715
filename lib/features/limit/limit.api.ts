/** The default limit, for reads that have none of their own. */
export interface LimitConfig {
  /** Whether such reads are limited. Default: `true`. Variable: `DATA_GUARD_LIMIT_ENABLED`. */
  enabled?: boolean;
  /** The most rows, or entities, that such a read returns. Default: `1000`. Variable: `DATA_GUARD_LIMIT_ROWS`. */
  rows?: number;
  /**
   * Whether a longer result is cut and logged, refused, or returned whole and reported as a finding.
   * Default: `truncate`. Variable: `DATA_GUARD_LIMIT_ON_EXCEED`.
   */
  onExceed?: 'truncate' | 'throw' | 'warn';
  /** Callers that are never limited, as `Class.method` or `Class.*`. Default: none. Variable: `DATA_GUARD_LIMIT_ALLOW`. */
  allow?: readonly string[];
}

export const errors = { LIMIT_EXCEEDED: 400 } as const;

declare module '../../support/data-guard.error' {
  interface ErrorStatuses extends Readonly<typeof errors> {}
}
