/** Periodic reloads of the tables in use, to learn of other processes' schema changes. */
export interface CatalogConfig {
  /** Whether the catalog is reloaded by age. Default: `true`. Variable: `DATA_GUARD_CATALOG_ENABLED`. */
  enabled?: boolean;
  /**
   * The age, in milliseconds, at which a table in use is read again.
   * Default: `60000`. Variable: `DATA_GUARD_CATALOG_REFRESH_MS`.
   */
  refreshMs?: number;
}
