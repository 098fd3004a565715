import type { GuardContext } from '../../context/principal';

/** For each table name that statements use, a function that gives the real one for this call. */
export type TableNameResolvers = Readonly<Record<string, (context: GuardContext) => string>>;

export const errors = { INVALID_TABLE_NAME: 500 } as const;

declare module '../../support/data-guard.error' {
  interface ErrorStatuses extends Readonly<typeof errors> {}
}
