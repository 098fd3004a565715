import type { GuardContext } from '../../context/principal';

/** A statement as an interceptor sees it: before any built-in guard has changed it. */
export interface InterceptedQuery {
  /** The text, with the driver's own placeholders. */
  readonly sql: string;
  /** The values of the placeholders. */
  readonly parameters: readonly unknown[];
  /** What the statement does. For several in one text, the gravest of what they do. MERGE is `other`. */
  readonly kind: 'select' | 'insert' | 'update' | 'delete' | 'truncate' | 'ddl' | 'other';
  /** The tables that it names, without schemas: as the database has them, and also as written where that differs. */
  readonly tables: readonly string[];
  /** Who sends it, and from where. */
  readonly context: GuardContext;
}

/** The result of a statement, as interceptors pass it back. */
export interface QueryOutcome {
  /** The rows that it returned. */
  readonly rows: unknown[];
  /** The number of rows that a write changed. Where an interceptor leaves it out, that of `next()` stays. */
  readonly affected?: number;
}

/** Sends the statement on: as it is, or with other SQL or parameters. */
export type NextQuery = (query?: Partial<Pick<InterceptedQuery, 'sql' | 'parameters'>>) => Promise<QueryOutcome>;

/**
 * Sees every statement ahead of the built-in guards. Throw to veto it; return without calling `next` to answer it.
 *
 * @example
 * class ReadOnlyMode implements QueryInterceptor {
 *   intercept(query: InterceptedQuery, next: NextQuery) {
 *     if (query.kind !== 'select') throw new DataGuardError('QUERY_VETOED', 'The service is read-only for now.');
 *     return next();
 *   }
 * }
 */
export interface QueryInterceptor {
  /** Returns the outcome of `next()`, a changed one, or one of its own. */
  intercept(query: InterceptedQuery, next: NextQuery): QueryOutcome | Promise<QueryOutcome>;
}

/** An interceptor's class. Nest injects its dependencies. */
export type InterceptorClass = new (...args: never[]) => QueryInterceptor;

export const errors = { QUERY_VETOED: 403 } as const;

declare module '../../support/data-guard.error' {
  interface ErrorStatuses extends Readonly<typeof errors> {}
}
