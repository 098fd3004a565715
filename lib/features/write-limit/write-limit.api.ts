/** Undoes an UPDATE or DELETE that has reached too many rows. */
export interface WriteLimitConfig {
  /**
   * Whether every such write is limited. `@WriteLimit()` needs no option.
   * Default: `false`. Variable: `DATA_GUARD_WRITE_LIMIT_ENABLED`.
   */
  enabled?: boolean;
  /** The most rows of one statement. Default: `1000`. Variable: `DATA_GUARD_WRITE_LIMIT_ROWS`. */
  rows?: number;
}

/** The options of `@WriteLimit()`. */
export interface WriteLimitOptions {
  /** The most rows of one statement, or `Infinity`. */
  rows: number;
}

export const errors = { WRITE_LIMIT_EXCEEDED: 403 } as const;

declare module '../../support/data-guard.error' {
  interface ErrorStatuses extends Readonly<typeof errors> {}
}
