import type { Id } from '../../context/principal';

/** Gives all departments below one. It may declare the one kind of id that its application uses, such as `number`. */
export type DescendantsOf = {
  // Only a method's parameter may be narrowed.
  method(deptId: Id): readonly Id[] | Promise<readonly Id[]>;
}['method'];

/** Tenant isolation: a caller reads and writes only its own tenant's rows. */
export interface TenantConfig {
  /** Whether tables are isolated by tenant. Default: `false`. Variable: `DATA_GUARD_TENANT_ENABLED`. */
  enabled?: boolean;
  /** Every table that has this column is isolated. Default: `tenant_id`. Variable: `DATA_GUARD_TENANT_COLUMN`. */
  column?: string;
}

/** Environment isolation, for deployments that share one database. */
export interface EnvConfig {
  /** Whether tables are isolated by environment. Default: `false`. Variable: `DATA_GUARD_ENV_ENABLED`. */
  enabled?: boolean;
  /**
   * This deployment's environment, such as `pre`. Start-up fails without it.
   * Default: none. Variable: `DATA_GUARD_ENV_CURRENT`.
   */
  current?: string;
  /** Every table that has this column is isolated. Default: `env`. Variable: `DATA_GUARD_ENV_COLUMN`. */
  column?: string;
  /** The value that marks the rows which every environment sees. Default: `all`. Variable: `DATA_GUARD_ENV_SHARED`. */
  shared?: string;
  /** Further environments whose rows are visible and writable. Default: none. Variable: `DATA_GUARD_ENV_ALSO_SEES`. */
  alsoSees?: readonly string[];
  /** Whether shared rows may be changed. Default: `true`. Variable: `DATA_GUARD_ENV_WRITE_SHARED`. */
  writeShared?: boolean;
}

/** Data scope: under `@DataScope()`, a caller reaches only its departments' rows or its own. */
export interface DataScopeConfig {
  /** While off, `@DataScope()` narrows nothing. Default: `true`. Variable: `DATA_GUARD_DATA_SCOPE_ENABLED`. */
  enabled?: boolean;
  /** The column with a row's department. Default: `dept_id`. Variable: `DATA_GUARD_DATA_SCOPE_DEPT_COLUMN`. */
  deptColumn?: string;
  /** The column with a row's owner. Default: `create_id`. Variable: `DATA_GUARD_DATA_SCOPE_OWNER_COLUMN`. */
  ownerColumn?: string;
  /** Gives all departments below one, for the `deptAndChildren` scope. It may be async. Default: none. No variable. */
  descendantsOf?: DescendantsOf | undefined;
}
