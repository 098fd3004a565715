/** The route that serves the metrics. */
export interface MetricsEndpoint {
  /** With the application's prefix. */
  path: string;
  /** Whose route it is. */
  servedBy: 'guard' | 'application';
  /** No `metrics.token` protects it. The application's own guards still may. */
  isOpen: boolean;
}

/** A mistake in set-up that refuses nothing. */
export interface SetupWarning {
  /** Such as `tenantOff`, `envOff`, `severalOwners`, `noScopes`, `scopeColumn` or `scopeNotInherited`. */
  kind: string;
  /** The tables that it concerns. */
  tables: string[];
  /** The cause and the fix, as they are logged. */
  message: string;
}

/** What the guard protects on one data source, and what it does not. */
export interface DataGuardReport {
  /** The name of its Nest provider, or `default`. */
  dataSource: string;
  /** The sections of the options that are on. */
  guards: string[];
  /** Those that `observe` keeps from being enforced. The rest of the report is as if they were. */
  observed: string[];
  /** Where the metrics are served, if they are. */
  metrics?: MetricsEndpoint;
  /** The tables of each policy that is on. Those of `dataScope` are narrowed only under `@DataScope()`. */
  policies: Record<string, string[]>;
  /** The tables that no policy always filters, and that `sharedTables` does not list. */
  unprotected: string[];
  /** Each owning key with its way to the column, as `note (line_id) → line (invoice_id) → invoice`. */
  inherited: string[];
  /** The tables that `foreignKeys.inherit` would isolate, while it is off. */
  wouldInherit: string[];
  /** The tables that `sharedTables` lists. */
  shared: string[];
  /** Views that hide an isolation column or show a masked one, and so cannot be read. */
  refusedViews: string[];
  /** The masked columns, as `table.column`. */
  masked: string[];
  /** Tenant tables with no index that starts with the tenant column. A partial or invisible one does not count. */
  missingTenantIndex: string[];
  /** Owning keys that no index starts with, as `table (columns)`. */
  missingKeyIndex: string[];
  /**
   * Unique indexes and exclusion constraints, as `table (columns or expressions)`. One tenant's value blocks it for all
   * the others. Primary keys and keys with a generated UUID are not listed.
   */
  uniqueKeysWithoutTenant: string[];
  /** What the tables show to be amiss, and what the statements of any data source have shown so far. */
  warnings: SetupWarning[];
}

/** The start-up log of what is protected and what is not. */
export interface ReportConfig {
  /** Whether the report is logged. Default: `true`. Variable: `DATA_GUARD_REPORT_ENABLED`. */
  enabled?: boolean;
}
