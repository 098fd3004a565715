/** Audit fields: who wrote a row and when, in every table that has the columns. */
export interface AuditConfig {
  /** Whether the audit columns are filled. Default: `false`. Variable: `DATA_GUARD_AUDIT_ENABLED`. */
  enabled?: boolean;
  /** The column that gets the user on insert. Default: `created_by`. Variable: `DATA_GUARD_AUDIT_CREATED_BY`. */
  createdBy?: string;
  /** The column that gets the time on insert. Default: `created_at`. Variable: `DATA_GUARD_AUDIT_CREATED_AT`. */
  createdAt?: string;
  /**
   * The column that gets the user on insert and update.
   * Default: `updated_by`. Variable: `DATA_GUARD_AUDIT_UPDATED_BY`.
   */
  updatedBy?: string;
  /**
   * The column that gets the time on insert and update.
   * Default: `updated_at`. Variable: `DATA_GUARD_AUDIT_UPDATED_AT`.
   */
  updatedAt?: string;
  /** Written in place of NULL when a call has no user. Default: none. Variable: `DATA_GUARD_AUDIT_SYSTEM_USER`. */
  systemUser?: string;
}
