import type { TableTarget } from '../../context/table-target';

/** Audit fields: who wrote a row and when, in every table that has the columns. */
export interface AuditConfig {
  /** Whether the audit columns are filled. Default: `false`. Variable: `DATA_GUARD_AUDIT_ENABLED`. */
  enabled?: boolean;
  /**
   * The column that gets the user on insert. Like the other three, it takes `false` for none.
   * Default: `created_by`. Variable: `DATA_GUARD_AUDIT_CREATED_BY`.
   */
  createdBy?: string | false;
  /** The column that gets the time on insert. Default: `created_at`. Variable: `DATA_GUARD_AUDIT_CREATED_AT`. */
  createdAt?: string | false;
  /**
   * The column that gets the user on insert and update.
   * Default: `updated_by`. Variable: `DATA_GUARD_AUDIT_UPDATED_BY`.
   */
  updatedBy?: string | false;
  /**
   * The column that gets the time on insert and update.
   * Default: `updated_at`. Variable: `DATA_GUARD_AUDIT_UPDATED_AT`.
   */
  updatedAt?: string | false;
  /**
   * Whether an update leaves the creator and the time of creation as they are, whatever it gives for them.
   * Default: `false`. Variable: `DATA_GUARD_AUDIT_KEEP_CREATED`.
   */
  keepCreated?: boolean;
  /** Written in place of NULL when a call has no user. Default: none. Variable: `DATA_GUARD_AUDIT_SYSTEM_USER`. */
  systemUser?: string;
  /** Audits only these entities or tables, in place of all. Default: none. Variable: `DATA_GUARD_AUDIT_TABLES`. */
  tables?: readonly TableTarget[];
  /** Whose clock, and time zone, gives the times. Default: `process`. Variable: `DATA_GUARD_AUDIT_CLOCK`. */
  clock?: 'process' | 'database';
}
