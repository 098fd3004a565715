export { DataGuard, type Explanation } from './data-guard';
export { type DataGuardAsyncOptions, DataGuardModule, type DataGuardOptionsFactory } from './nest/data-guard.module';
export { PrincipalInterceptor } from './nest/principal.interceptor';
export type { DataGuardReport } from './features/observing/report/report.api';
export { DataGuardError, type DataGuardErrorCode } from './support/data-guard.error';

export type { DataGuardOptions } from './data-guard-options';
export type { DataScopeConfig, EnvConfig, TenantConfig } from './options/config/isolation';
export type { AuditConfig, BlockFullTableWritesConfig, OptimisticLockConfig } from './options/config/writes';
export type { CacheConfig, LimitConfig, PaginationConfig, ResultSizeConfig } from './options/config/reads';
export type { CatalogConfig, LintConfig, PreparedStatementsConfig } from './options/config/statements';
export type { MarkingConfig, MetricsConfig, ReportConfig, SlowQueryConfig } from './options/config/observing';

export type { GuardDecorator } from './context/decorator';
export type { GuardContext, Id, Principal, PrincipalInput, Scope } from './context/principal';
export type { DataScopeOptions, SkipEnvRuleOptions, SkipTenantOptions } from './context/context';
export type { TableTarget } from './context/table-target';

export { type CacheOptions, CacheQuery } from './features/reads/cache/cache-query.decorator';
export { DataScope } from './features/isolation/data-scope/data-scope.decorator';
export { SkipEnvRule } from './features/isolation/env/skip-env-rule.decorator';
export { AllowFullTableWrite } from './features/writes/full-table/allow-full-table-write.decorator';
export { NoDefaultLimit } from './features/reads/limit/no-default-limit.decorator';
export { SkipLint } from './features/statements/lint/skip-lint.decorator';
export { Paginate } from './features/reads/pagination/paginate.decorator';
export { ResultLimit, type ResultLimitOptions } from './features/reads/result-size/result-limit.decorator';
export { SkipTenant } from './features/isolation/tenant/skip-tenant.decorator';

export type { PageQuery, PaginateOptions } from './features/reads/pagination/pagination.api';
export { type CursorPage, mapPage, type Page, type UncountedPage } from './features/reads/pagination/page';

export type { CustomPolicy, InterceptedQuery, NextQuery, QueryInterceptor, QueryOutcome } from './features/statements/interceptors/interceptors.api';
export { addEnvColumn, dropEnvColumn, type EnvColumnOptions } from './typeorm/env-column';
