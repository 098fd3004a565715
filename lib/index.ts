export { DataGuard, type Explanation } from './data-guard';
export { type DataGuardAsyncOptions, DataGuardModule, type DataGuardOptionsFactory } from './nest/data-guard.module';
export { PrincipalInterceptor } from './nest/principal.interceptor';
export type { DataGuardReport } from './engine/data-guard-report';
export { DataGuardError, type DataGuardErrorCode } from './support/data-guard.error';

export type { DataGuardOptions } from './options/config/data-guard-options';
export type { DataScopeConfig, EnvConfig, TenantConfig } from './options/config/isolation';
export type { AuditConfig, BlockFullTableWritesConfig, OptimisticLockConfig } from './options/config/writes';
export type { CacheConfig, LimitConfig, PaginationConfig, ResultSizeConfig } from './options/config/reads';
export type { CatalogConfig, LintConfig, PreparedStatementsConfig } from './options/config/statements';
export type { MarkingConfig, MetricsConfig, ReportConfig, SlowQueryConfig } from './options/config/observing';

export type { GuardDecorator } from './context/decorator';
export type { GuardContext, Id, Principal, PrincipalInput, Scope } from './context/principal';
export type { DataScopeOptions, SkipEnvRuleOptions, SkipTenantOptions } from './context/rules';
export type { TableTarget } from './context/table-target';

export { type CacheOptions, CacheQuery } from './guards/cache/cache-query.decorator';
export { DataScope } from './guards/data-scope/data-scope.decorator';
export { SkipEnvRule } from './guards/env/skip-env-rule.decorator';
export { AllowFullTableWrite } from './guards/full-table/allow-full-table-write.decorator';
export { NoDefaultLimit } from './guards/limit/no-default-limit.decorator';
export { SkipLint } from './guards/lint/skip-lint.decorator';
export { Paginate } from './guards/pagination/paginate.decorator';
export { ResultLimit, type ResultLimitOptions } from './guards/result-size/result-limit.decorator';
export { SkipTenant } from './guards/tenant/skip-tenant.decorator';

export type { PageQuery, PaginateOptions } from './context/paging';
export { type CursorPage, mapPage, type Page, type UncountedPage } from './guards/pagination/page';

export type { CustomPolicy, InterceptedQuery, NextQuery, QueryInterceptor, QueryOutcome } from './options/extensions';
export { addEnvColumn, dropEnvColumn, type EnvColumnOptions } from './typeorm/env-column';
