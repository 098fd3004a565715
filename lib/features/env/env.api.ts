import type { TableTarget } from '../../context/table-target';

/** Environment isolation, for deployments that share one database. */
export interface EnvConfig {
  /** Whether tables are isolated by environment. Default: `false`. Variable: `DATA_GUARD_ENV_ENABLED`. */
  enabled?: boolean;
  /**
   * This deployment's environment, such as `pre`. Start-up fails without it.
   * Default: none. Variable: `DATA_GUARD_ENV_CURRENT`.
   */
  current?: string;
  /**
   * The environments that there are. Start-up fails if `current` or `alsoSees` names another.
   * Default: none. Variable: `DATA_GUARD_ENV_ALLOWED`.
   */
  allowed?: readonly string[];
  /** Every table that has this column is isolated. Default: `env`. Variable: `DATA_GUARD_ENV_COLUMN`. */
  column?: string;
  /** The value that marks the rows which every environment sees. Default: `all`. Variable: `DATA_GUARD_ENV_SHARED`. */
  shared?: string;
  /** Further environments whose rows are visible and writable. Default: none. Variable: `DATA_GUARD_ENV_ALSO_SEES`. */
  alsoSees?: readonly string[];
  /** Whether shared rows may be changed. Default: `true`. Variable: `DATA_GUARD_ENV_WRITE_SHARED`. */
  writeShared?: boolean;
}

/** The options of `@SkipEnvRule()`. */
export interface SkipEnvRuleOptions {
  /** The deployments' environments in which the decorator has effect. Default: all. */
  envs?: readonly string[];
  /** The entities or tables to lift environment isolation for. Default: all. */
  tables?: readonly TableTarget[];
  /** Keeps the filter, and adds these environments to it as `env.alsoSees` does. Default: it is lifted whole. */
  sees?: readonly string[];
  /** `false` puts the filter back, inside a class or a caller that has lifted it. Default: `true`. */
  enabled?: boolean;
}

export const errors = { ENV_VIOLATION: 403 } as const;

declare module '../../support/data-guard.error' {
  interface ErrorStatuses extends Readonly<typeof errors> {}
}
