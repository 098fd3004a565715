import type { CatalogConfig } from './catalog/catalog.api';
import type { PrincipalResolver } from './context/principal';
import type { AuditConfig } from './features/audit/audit.api';
import type { BudgetConfig } from './features/budget/budget.api';
import type { CacheConfig } from './features/cache/cache.api';
import type { DataScopeConfig } from './features/data-scope/data-scope.api';
import type { EnvConfig } from './features/env/env.api';
import type { ForeignKeysConfig } from './features/foreign-keys/foreign-keys.api';
import type { BlockFullTableWritesConfig } from './features/full-table/full-table.api';
import type { InterceptorClass, QueryInterceptor } from './features/interceptors/interceptors.api';
import type { LimitConfig } from './features/limit/limit.api';
import type { LintConfig } from './features/lint/lint.api';
import type { MarkingConfig } from './features/marking/marking.api';
import type { MetricsConfig } from './features/metrics/metrics.api';
import type { ObservableGuard } from './features/observe/observe.api';
import type { DataGuardEvent } from './features/on-event/on-event.api';
import type { OptimisticLockConfig } from './features/optimistic-lock/optimistic-lock.api';
import type { PaginationConfig } from './features/pagination/pagination.api';
import type { PermissionsConfig } from './features/permissions/permissions.api';
import type { MaskingConfig } from './features/masking/masking.api';
import type { CustomPolicy } from './features/policies/policies.api';
import type { PreparedStatementsConfig } from './features/prepared-statements/prepared-statements.api';
import type { QueryLogConfig } from './features/query-log/query-log.api';
import type { ReportConfig } from './features/report/report.api';
import type { ResultSizeConfig } from './features/result-size/result-size.api';
import type { SlowQueryConfig } from './features/slow-query/slow-query.api';
import type { TableNameResolvers } from './features/table-names/table-names.api';
import type { TenantConfig } from './features/tenant/tenant.api';
import type { TimeoutConfig } from './features/timeout/timeout.api';
import type { WriteLimitConfig } from './features/write-limit/write-limit.api';

/**
 * Every option. A section takes `true`, `false` or an object, which switches it on. Code beats variables, and variables
 * beat defaults, key by key.
 *
 * @example
 * const options: DataGuardOptions = { tenant: { column: 'org_id' }, audit: true, limit: { rows: 500 } };
 */
export type DataGuardOptions = {
  /**
   * Gives the principal of a request, and may be async. Without it, `request.user` is the principal.
   * Default: none. No variable.
   */
  principal?: PrincipalResolver | undefined;
  /**
   * Tables and views that only a policy or a scope that names them isolates.
   * Default: none. Variable: `DATA_GUARD_SHARED_TABLES`.
   */
  sharedTables?: readonly string[];
  /**
   * Whether start-up fails while a table is neither isolated nor in `sharedTables`.
   * Default: `false`. Variable: `DATA_GUARD_STRICT`.
   */
  strict?: boolean;
  /** Whether every caller is read-only, as during maintenance. Default: `false`. Variable: `DATA_GUARD_READ_ONLY`. */
  readOnly?: boolean;
  /**
   * Enforces none of the guards, or none of those listed, and records what they would refuse or cut in `guard.findings()`.
   * Default: `false`. Variable: `DATA_GUARD_OBSERVE`.
   */
  observe?: boolean | readonly ObservableGuard[];
  /** Swaps table names for each call, as for a table for each tenant or month. Default: none. No variable. */
  tableNames?: TableNameResolvers | false;
  /** Row filters of the application's own. Default: none. No variable. */
  policies?: readonly CustomPolicy[];
  /** Classes or objects that see each statement, in this order, ahead of the guards. Default: none. No variable. */
  interceptors?: readonly (InterceptorClass | QueryInterceptor)[];
  /** Hears of each statement, refusal, cut, bypass and finding. It is not waited for. Default: none. No variable. */
  onEvent?: ((event: DataGuardEvent) => unknown) | undefined;
  /**
   * Tenant isolation: a caller reads and writes only its own tenant's rows.
   * Default: `false`. Variable: `DATA_GUARD_TENANT_ENABLED`.
   */
  tenant?: boolean | TenantConfig;
  /**
   * Environment isolation, for deployments that share one database.
   * Default: `false`. Variable: `DATA_GUARD_ENV_ENABLED`.
   */
  env?: boolean | EnvConfig;
  /**
   * Isolation of the tables without the column, and of references, through foreign keys.
   * Default: `false`. Variable: `DATA_GUARD_FOREIGN_KEYS_ENABLED`.
   */
  foreignKeys?: boolean | ForeignKeysConfig;
  /**
   * Data scope: under `@DataScope()`, a caller reaches only its departments' rows or its own.
   * Default: `true`. Variable: `DATA_GUARD_DATA_SCOPE_ENABLED`.
   */
  dataScope?: boolean | DataScopeConfig;
  /**
   * Who may read or change which row, by CASL's rules.
   * Default: `false`. Variable: `DATA_GUARD_PERMISSIONS_ENABLED`.
   */
  permissions?: boolean | PermissionsConfig;
  /**
   * Masks columns wherever they are read. An entity's `@Masked()` switches it on.
   * Default: `false`. Variable: `DATA_GUARD_MASKING_ENABLED`.
   */
  masking?: boolean | MaskingConfig;
  /**
   * Audit fields: who wrote a row and when, in every table that has the columns.
   * Default: `false`. Variable: `DATA_GUARD_AUDIT_ENABLED`.
   */
  audit?: boolean | AuditConfig;
  /**
   * The default limit, for reads that have none of their own.
   * Default: `true`. Variable: `DATA_GUARD_LIMIT_ENABLED`.
   */
  limit?: boolean | LimitConfig;
  /** The cap on the rows and bytes of one result. Default: `true`. Variable: `DATA_GUARD_RESULT_SIZE_ENABLED`. */
  resultSize?: boolean | ResultSizeConfig;
  /**
   * The defaults and request parameters of `@Paginate()`.
   * Default: `true`. Variable: `DATA_GUARD_PAGINATION_ENABLED`.
   */
  pagination?: boolean | PaginationConfig;
  /**
   * Refuses a write that would reach every row, outside `@AllowFullTableWrite()`.
   * Default: `true`. Variable: `DATA_GUARD_BLOCK_FULL_TABLE_WRITES_ENABLED`.
   */
  blockFullTableWrites?: boolean | BlockFullTableWritesConfig;
  /**
   * Refuses the `save()` of an entity whose `@VersionColumn()` is out of date.
   * Default: `true`. Variable: `DATA_GUARD_OPTIMISTIC_LOCK_ENABLED`.
   */
  optimisticLock?: boolean | OptimisticLockConfig;
  /**
   * Undoes an UPDATE or DELETE that has reached too many rows.
   * Default: `false`. Variable: `DATA_GUARD_WRITE_LIMIT_ENABLED`.
   */
  writeLimit?: boolean | WriteLimitConfig;
  /**
   * Ends a statement on the server when it takes too long, or when its client has gone.
   * Default: `false`. Variable: `DATA_GUARD_TIMEOUT_ENABLED`.
   */
  timeout?: boolean | TimeoutConfig;
  /**
   * Limits on the statements of each request and each `runAs()`.
   * Default: `false`. Variable: `DATA_GUARD_BUDGET_ENABLED`.
   */
  budget?: boolean | BudgetConfig;
  /** The lint for SQL that is likely to be slow. Default: `false`. Variable: `DATA_GUARD_LINT_ENABLED`. */
  lint?: boolean | LintConfig;
  /** The store behind `@CacheQuery()` and `guard.cached()`. Default: `true`. Variable: `DATA_GUARD_CACHE_ENABLED`. */
  cache?: boolean | CacheConfig;
  /** A comment on each statement that names its caller. Default: `true`. Variable: `DATA_GUARD_MARKING_ENABLED`. */
  marking?: boolean | MarkingConfig;
  /** Prometheus metrics, in prom-client's default registry. Default: `true`. Variable: `DATA_GUARD_METRICS_ENABLED`. */
  metrics?: boolean | MetricsConfig;
  /** The log of slow statements. Default: `false`. Variable: `DATA_GUARD_SLOW_QUERY_ENABLED`. */
  slowQuery?: boolean | SlowQueryConfig;
  /** A log line for each statement. Default: `false`. Variable: `DATA_GUARD_QUERY_LOG_ENABLED`. */
  queryLog?: boolean | QueryLogConfig;
  /**
   * Keeps frequent statements prepared on a PostgreSQL server.
   * Default: `false`. Variable: `DATA_GUARD_PREPARED_STATEMENTS_ENABLED`.
   */
  preparedStatements?: boolean | PreparedStatementsConfig;
  /**
   * Periodic reloads of the tables in use, to learn of other processes' schema changes.
   * Default: `true`. Variable: `DATA_GUARD_CATALOG_ENABLED`.
   */
  catalog?: boolean | CatalogConfig;
  /** The start-up log of what is protected and what is not. Default: `true`. Variable: `DATA_GUARD_REPORT_ENABLED`. */
  report?: boolean | ReportConfig;
};
