import type { Id } from '../../context/principal';
import type { TableTarget } from '../../context/table-target';

/** Tenant isolation: a caller reads and writes only its own tenant's rows. */
export interface TenantConfig {
  /** Whether tables are isolated by tenant. Default: `false`. Variable: `DATA_GUARD_TENANT_ENABLED`. */
  enabled?: boolean;
  /**
   * Every table that has this column is isolated. Of several spellings, the first that a table has counts.
   * Default: `tenant_id`. Variable: `DATA_GUARD_TENANT_COLUMN`.
   */
  column?: string | readonly string[];
  /**
   * Another column for single tables, such as `{ org: 'id' }` for the table of tenants.
   * Default: none. Variable: `DATA_GUARD_TENANT_COLUMNS`.
   */
  columns?: Readonly<Record<string, string>>;
  /** Rows that every tenant reads, and none writes. */
  sharedRows?: SharedRowsConfig;
}

/** Rows without a tenant among the tenants' own, such as built-in roles. */
export interface SharedRowsConfig {
  /** The entities or tables that have such rows. Default: none. Variable: `DATA_GUARD_TENANT_SHARED_ROWS_TABLES`. */
  tables?: readonly TableTarget[];
  /** What their tenant column holds. Default: `null`. Variable: `DATA_GUARD_TENANT_SHARED_ROWS_VALUE`. */
  value?: Id | null;
}

/** The options of `@SkipTenant()`. */
export interface SkipTenantOptions {
  /** The entities or tables to lift tenant isolation for. Default: all. */
  tables?: readonly TableTarget[];
}

export const errors = { TENANT_MISSING: 403, TENANT_VIOLATION: 403 } as const;

declare module '../../support/data-guard.error' {
  interface ErrorStatuses extends Readonly<typeof errors> {}
}
