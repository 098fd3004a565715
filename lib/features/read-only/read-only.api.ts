import type { TableTarget } from '../../context/table-target';

/** The options of `@SkipReadOnly()`. */
export interface SkipReadOnlyOptions {
  /** The entities or tables that may be written. Default: all. */
  tables?: readonly TableTarget[];
}

export const errors = { READ_ONLY: 403 } as const;

declare module '../../support/data-guard.error' {
  interface ErrorStatuses extends Readonly<typeof errors> {}
}
