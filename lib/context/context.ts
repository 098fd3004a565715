import type { Pager, PageQuery } from '../features/reads/pagination/pagination.api';
import type { Principal } from './principal';
import type { TableTarget } from './table-target';

/** The options of `@SkipTenant()`. */
export interface SkipTenantOptions {
  /** The entities or tables to lift tenant isolation for. Default: all. */
  tables?: readonly TableTarget[];
}

/** The options of `@SkipEnvRule()`. */
export interface SkipEnvRuleOptions {
  /** The deployments' environments in which the decorator has effect. Default: all. */
  envs?: readonly string[];
  /** The entities or tables to lift environment isolation for. Default: all. */
  tables?: readonly TableTarget[];
}

/** The options of `@DataScope()`. */
export interface DataScopeOptions {
  /** Without `tables` or `alias`, the scope applies to every table that has a scope column. */
  tables?: readonly TableTarget[];
  /** Scopes the table that a statement calls by this alias. */
  alias?: string;
  /** Overrides `dataScope.deptColumn`. */
  deptColumn?: string;
  /** Overrides `dataScope.ownerColumn`. */
  ownerColumn?: string;
  /** `false` lifts the scope of the class or the caller. */
  enabled?: boolean;
}

export interface RequestInfo {
  /** The same object for every resolver of one GraphQL request. */
  readonly token: object;
  readonly controller: string;
  readonly handler: string;
  readonly route?: string;
  readonly requestId?: string;
  readonly traceparent?: string;
  readonly query?: Readonly<Record<string, unknown>>;
  /** The names of the paging parameters; `false` while pagination is switched off. */
  readonly pageParameters: Readonly<Record<keyof PageQuery, string>> | false;
}

/** Work that TypeORM does by itself, on behalf of one call by the application. */
export type Origin =
  /** Inside an entity read or count that has been limited, or paged, as a whole. */
  | 'entity'
  /** Loading a lazy relation or a tree. */
  | 'relation'
  /** Inside `save`, `remove`, `preload` or a write's reload. */
  | 'persistence';

/** Everything that holds for the statements of one call. Never changed once made. */
export interface Rules {
  readonly principal?: Principal;
  readonly request?: RequestInfo;
  /** The decorated methods that are running, outermost first. */
  readonly methods?: readonly string[];
  /** The instance of the innermost of them. */
  readonly instance?: unknown;
  /** The application's frames, taken where it entered TypeORM. */
  readonly stack?: readonly string[];

  readonly unguarded?: boolean;
  readonly skipTenant?: SkipTenantOptions;
  readonly skipEnv?: SkipEnvRuleOptions;
  readonly dataScope?: DataScopeOptions;
  readonly noDefaultLimit?: boolean;
  readonly resultLimit?: { readonly rows?: number; readonly bytes?: number };
  readonly allowFullTableWrite?: boolean;
  readonly skipLint?: boolean;
  readonly cache?: { readonly ttl: number; readonly group?: string };
  readonly pager?: Pager;

  readonly origin?: Origin;
  /** The caller takes the first row alone. */
  readonly lookup?: boolean;
  /** A query builder wrote the statement. */
  readonly builtRead?: boolean;
  readonly builtWrite?: 'insert' | 'upsert' | 'change';
  /** The time of the write, so that entity and row get the same one. */
  readonly now?: Date;
  /** The state of the running `save()`. */
  readonly save?: object;
  /** The values of the running `insert()`. */
  readonly inserted?: object;
  readonly insideInterceptor?: boolean;
  /** A connection that the caller holds while it waits, on which its helpers' reads must run. */
  readonly lender?: object;
  /** The guard is sending the statement, on a runner whose `query` other code has replaced. */
  readonly isCleared?: boolean;
  /** Schema work, which is not even marked or measured. */
  readonly silent?: boolean;
}

export function callerOf({ methods, request }: Rules): string {
  return methods?.at(-1) ?? (request ? `${request.controller}.${request.handler}` : 'unknown');
}
