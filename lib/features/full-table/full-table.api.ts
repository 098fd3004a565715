/** Refuses a write that would reach every row, outside `@AllowFullTableWrite()`. */
export interface BlockFullTableWritesConfig {
  /** Whether such writes are refused. Default: `true`. Variable: `DATA_GUARD_BLOCK_FULL_TABLE_WRITES_ENABLED`. */
  enabled?: boolean;
}

export const errors = { FULL_TABLE_WRITE: 403 } as const;

declare module '../../support/data-guard.error' {
  interface ErrorStatuses extends Readonly<typeof errors> {}
}
