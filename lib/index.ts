export { DataGuard, type Explanation } from './data-guard';
export type { DataGuardOptions } from './data-guard-options';
export { type DataGuardAsyncOptions, DataGuardModule, type DataGuardOptionsFactory } from './nest/data-guard.module';
export { PrincipalInterceptor } from './nest/principal.interceptor';
export { DataGuardError, type DataGuardErrorCode } from './support/data-guard.error';
export type { GuardDecorator } from './context/decorator';
export type { GuardContext, Id, Principal, PrincipalInput, Scope } from './context/principal';
export type { TableTarget } from './context/table-target';
export { addEnvColumn, dropEnvColumn, type EnvColumnOptions } from './typeorm/env-column';

// For its error codes alone.
import './features/isolation/rows/rows.api';
export type { CustomPolicy } from './features/isolation/custom/custom.api';
export type { DataScopeConfig, DataScopeOptions } from './features/isolation/data-scope/data-scope.api';
export { DataScope } from './features/isolation/data-scope/data-scope.decorator';
export type { EnvConfig, SkipEnvRuleOptions } from './features/isolation/env/env.api';
export { SkipEnvRule } from './features/isolation/env/skip-env-rule.decorator';
export type { ForeignKeysConfig } from './features/isolation/foreign-keys/foreign-keys.api';
export { RunAs } from './features/isolation/principal/run-as.decorator';
export { SkipTenant } from './features/isolation/tenant/skip-tenant.decorator';
export type { SkipTenantOptions, TenantConfig } from './features/isolation/tenant/tenant.api';

export type { AuditConfig } from './features/writes/audit/audit.api';
export { AllowFullTableWrite } from './features/writes/full-table/allow-full-table-write.decorator';
export type { BlockFullTableWritesConfig } from './features/writes/full-table/full-table.api';
export type { OptimisticLockConfig } from './features/writes/optimistic-lock/optimistic-lock.api';
export type { WriteLimitConfig, WriteLimitOptions } from './features/writes/write-limit/write-limit.api';
export { WriteLimit } from './features/writes/write-limit/write-limit.decorator';

export { CacheQuery } from './features/reads/cache/cache-query.decorator';
export type { CacheConfig, CacheOptions } from './features/reads/cache/cache.api';
export type { LimitConfig } from './features/reads/limit/limit.api';
export { NoDefaultLimit } from './features/reads/limit/no-default-limit.decorator';
export { type CursorPage, mapPage, type Page, type UncountedPage } from './features/reads/pagination/page';
export { Paginate } from './features/reads/pagination/paginate.decorator';
export type {
  PageQuery,
  PageShape,
  PaginateOptions,
  PaginationConfig,
  SortTerm,
  TotalContext,
} from './features/reads/pagination/pagination.api';
export { ResultLimit } from './features/reads/result-size/result-limit.decorator';
export type { ResultLimitOptions, ResultSizeConfig } from './features/reads/result-size/result-size.api';

export type { BudgetConfig, QueryBudgetOptions } from './features/statements/budget/budget.api';
export { QueryBudget } from './features/statements/budget/query-budget.decorator';
export type { CatalogConfig } from './features/statements/catalog/catalog.api';
export type {
  InterceptedQuery,
  NextQuery,
  QueryInterceptor,
  QueryOutcome,
} from './features/statements/interceptors/interceptors.api';
export type { LintConfig } from './features/statements/lint/lint.api';
export { SkipLint } from './features/statements/lint/skip-lint.decorator';
export type { PreparedStatementsConfig } from './features/statements/prepared-statements/prepared-statements.api';
export { QueryTimeout } from './features/statements/timeout/query-timeout.decorator';
export type { TimeoutConfig } from './features/statements/timeout/timeout.api';

export type { Finding } from './features/observing/findings/findings.api';
export type { MarkingConfig, MarkingTags } from './features/observing/marking/marking.api';
export type { MetricsConfig } from './features/observing/metrics/metrics.api';
export type { ObservableGuard } from './features/observing/observe/observe.api';
export type { DataGuardEvent } from './features/observing/on-event/on-event.api';
export type { QueryLogConfig } from './features/observing/query-log/query-log.api';
export type { RecordedStatement, Recording } from './features/observing/record/record.api';
export type {
  DataGuardReport,
  MetricsEndpoint,
  ReportConfig,
  SetupWarning,
} from './features/observing/report/report.api';
export type { SlowQueryConfig } from './features/observing/slow-query/slow-query.api';
