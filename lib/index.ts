export { DataGuard, type Explanation } from './data-guard';
export type { DataGuardOptions } from './data-guard-options';
export { type DataGuardAsyncOptions, DataGuardModule, type DataGuardOptionsFactory } from './nest/data-guard.module';
export { PrincipalInterceptor } from './nest/principal.interceptor';
export { DataGuardError, type DataGuardErrorCode } from './support/data-guard.error';
export type { GuardDecorator } from './context/decorator';
export type { GuardContext, Id, Principal, PrincipalInput, Scope } from './context/principal';
export type { TableTarget } from './context/table-target';
export { addEnvColumn, dropEnvColumn, type EnvColumnOptions } from './features/env/typeorm/env-column';

// For its error codes alone.
import './features/row-filter/row-filter.api';
export type { CustomPolicy } from './features/policies/policies.api';
export type { DataScopeConfig, DataScopeOptions } from './features/data-scope/data-scope.api';
export { DataScope } from './features/data-scope/data-scope.decorator';
export type { EnvConfig, SkipEnvRuleOptions } from './features/env/env.api';
export { SkipEnvRule } from './features/env/skip-env-rule.decorator';
export type { ForeignKeysConfig } from './features/foreign-keys/foreign-keys.api';
export type {
  PermissionRule,
  Permissions,
  PermissionsConfig,
  SkipPermissionsOptions,
} from './features/permissions/permissions.api';
export { SkipPermissions } from './features/permissions/skip-permissions.decorator';
export { Masked } from './features/masking/masked.decorator';
export type { Mask, MaskingConfig, UnmaskedOptions } from './features/masking/masking.api';
export { Unmasked } from './features/masking/unmasked.decorator';
export { RunAs } from './context/run-as.decorator';
export { SkipTenant } from './features/tenant/skip-tenant.decorator';
export type { SharedRowsConfig, SkipTenantOptions, TenantConfig } from './features/tenant/tenant.api';

export type { AuditConfig } from './features/audit/audit.api';
export { AllowFullTableWrite } from './features/full-table/allow-full-table-write.decorator';
export type { BlockFullTableWritesConfig } from './features/full-table/full-table.api';
export type { OptimisticLockConfig } from './features/optimistic-lock/optimistic-lock.api';
export type { SkipReadOnlyOptions } from './features/read-only/read-only.api';
export { ReadOnly, SkipReadOnly } from './features/read-only/read-only.decorator';
export type { WriteLimitConfig, WriteLimitOptions } from './features/write-limit/write-limit.api';
export { WriteLimit } from './features/write-limit/write-limit.decorator';

export { CacheQuery } from './features/cache/cache-query.decorator';
export type { CacheConfig, CacheOptions } from './features/cache/cache.api';
export type { LimitConfig } from './features/limit/limit.api';
export { NoDefaultLimit } from './features/limit/no-default-limit.decorator';
export { type CursorPage, mapPage, type Page, type UncountedPage } from './features/pagination/page';
export { Paginate } from './features/pagination/paginate.decorator';
export type {
  PageQuery,
  PageShape,
  PaginateOptions,
  PaginationConfig,
  SortTerm,
  TotalContext,
} from './features/pagination/pagination.api';
export { ResultLimit } from './features/result-size/result-limit.decorator';
export type { ResultLimitOptions, ResultSizeConfig } from './features/result-size/result-size.api';

export type { BudgetConfig, QueryBudgetOptions } from './features/budget/budget.api';
export { QueryBudget } from './features/budget/query-budget.decorator';
export type { CatalogConfig } from './catalog/catalog.api';
export type {
  InterceptedQuery,
  NextQuery,
  QueryInterceptor,
  QueryOutcome,
} from './features/interceptors/interceptors.api';
export type { LintConfig } from './features/lint/lint.api';
export { SkipLint } from './features/lint/skip-lint.decorator';
export type { PreparedStatementsConfig } from './features/prepared-statements/prepared-statements.api';
export { QueryTimeout } from './features/timeout/query-timeout.decorator';
export type { TimeoutConfig } from './features/timeout/timeout.api';

export type { CheckOptions, CheckProgress, DataProblem, DataProblemCode } from './features/check/check.api';
export type { Finding } from './features/findings/findings.api';
export type { MarkingConfig, MarkingTags } from './features/marking/marking.api';
export type { MetricsConfig } from './features/metrics/metrics.api';
export type { ObservableGuard } from './features/observe/observe.api';
export type { DataGuardEvent } from './features/on-event/on-event.api';
export type { QueryLogConfig } from './features/query-log/query-log.api';
export type { RecordedStatement, Recording } from './features/record/record.api';
export type { DataGuardReport, MetricsEndpoint, ReportConfig, SetupWarning } from './features/report/report.api';
export type { SlowQueryConfig } from './features/slow-query/slow-query.api';
