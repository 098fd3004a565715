/** Ends a statement on the server when it takes too long, or when its client has gone. */
export interface TimeoutConfig {
  /**
   * Whether every statement has a time limit. `@QueryTimeout()` needs no option.
   * Default: `false`. Variable: `DATA_GUARD_TIMEOUT_ENABLED`.
   */
  enabled?: boolean;
  /**
   * The milliseconds that a statement may take, with its wait for a connection. 0 is no limit.
   * Default: `30000`. Variable: `DATA_GUARD_TIMEOUT_MS`.
   */
  ms?: number;
  /**
   * Cancels the reads of a request whose client has gone.
   * Default: `false`. Variable: `DATA_GUARD_TIMEOUT_CANCEL_ON_DISCONNECT`.
   */
  cancelOnDisconnect?: boolean;
}

export const errors = { QUERY_TIMEOUT: 504, QUERY_CANCELLED: 499, COMMIT_NOT_REPLICATED: 500 } as const;

declare module '../../support/data-guard.error' {
  interface ErrorStatuses extends Readonly<typeof errors> {}
}
