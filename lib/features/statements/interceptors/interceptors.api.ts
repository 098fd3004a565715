import type { GuardContext } from '../../../context/principal';

/** A statement as an interceptor sees it: before any built-in guard has changed it. */
export interface InterceptedQuery {
  /** The text, with the driver's own placeholders. */
  readonly sql: string;
  /** The values of the placeholders. */
  readonly parameters: readonly unknown[];
  /** What the statement does. */
  readonly kind: 'select' | 'insert' | 'update' | 'delete' | 'truncate' | 'ddl' | 'other';
  /** The tables that it names, without schemas. */
  readonly tables: readonly string[];
  /** Who sends it, and from where. */
  readonly context: GuardContext;
}

/** The result of a statement, as interceptors pass it back. */
export interface QueryOutcome {
  /** The rows that it returned. */
  readonly rows: unknown[];
  /** The number of rows that a write changed. */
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

/**
 * A row filter of the application's own. It holds wherever the tenant filter does, but does not check written values.
 *
 * @example
 * const hideDrafts: CustomPolicy = {
 *   name: 'hideDrafts',
 *   appliesTo: (table) => table.columns.includes('status'),
 *   where: (table) => `${table}.status <> ?`,
 *   values: () => ['draft'],
 * };
 */
export interface CustomPolicy {
  /** Names the policy in the report and in `explain()`. */
  readonly name: string;
  /** Must depend on the table alone: the answer is cached. */
  appliesTo(table: { readonly name: string; readonly columns: readonly string[] }): boolean;
  /** A condition with a `?` for each value, on every database. `table` is the quoted name to qualify columns with. */
  where(table: string): string;
  /** The values for this call. */
  values(context: GuardContext): readonly unknown[];
  /** Whether the policy holds for this call. Default: always. */
  when?(context: GuardContext): boolean;
}
