/** Refuses the `save()` of an entity whose `@VersionColumn()` is out of date. */
export interface OptimisticLockConfig {
  /** Whether stale saves are refused. Default: `true`. Variable: `DATA_GUARD_OPTIMISTIC_LOCK_ENABLED`. */
  enabled?: boolean;
}

export const errors = { OPTIMISTIC_LOCK_CONFLICT: 409 } as const;

declare module '../../support/data-guard.error' {
  interface ErrorStatuses extends Readonly<typeof errors> {}
}
