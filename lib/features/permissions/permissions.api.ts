import type { Principal } from '../../context/principal';
import type { TableTarget } from '../../context/table-target';

/**
 * One of CASL's raw rules. Of those that match a row, the last decides.
 *
 * @example
 * const rule: PermissionRule = { action: ['read', 'update'], subject: 'Task', conditions: { 'project.ownerId': 7 } };
 */
export interface PermissionRule {
  /** `read`, `create`, `update`, `delete`, or `manage` for all four. Any other is ignored. */
  readonly action: string | readonly string[];
  /** An entity, its name, its table's name, or `all`. */
  readonly subject: TableTarget | readonly TableTarget[];
  /** Properties, or paths through relations, with a value or `$eq $ne $in $nin $lt $lte $gt $gte $elemMatch`. */
  readonly conditions?: object | null;
  /** The properties that it is about, which may have `*` in them. Default: all. */
  readonly fields?: string | readonly string[];
  /** Whether it forbids. */
  readonly inverted?: boolean;
  /** Why it forbids, for the error's message. */
  readonly reason?: string;
}

/** The rules of one principal, or a CASL ability that has them. */
export type Permissions = readonly PermissionRule[] | { readonly rules: readonly object[] };

/** Who may read or change which row, by CASL's rules. */
export interface PermissionsConfig {
  /** Whether the rules are enforced. Default: `false`. Variable: `DATA_GUARD_PERMISSIONS_ENABLED`. */
  enabled?: boolean;
  /** The entities or tables that they hold for. Default: none. Variable: `DATA_GUARD_PERMISSIONS_TABLES`. */
  tables?: readonly TableTarget[];
  /** Gives a principal's rules, once for each request or `runAs()`. It may query. Default: none. No variable. */
  for?(principal: Principal): Permissions | Promise<Permissions>;
}

/** The options of `@SkipPermissions()`. */
export interface SkipPermissionsOptions {
  /** The entities or tables to lift the permissions for. Default: all. */
  tables?: readonly TableTarget[];
}
