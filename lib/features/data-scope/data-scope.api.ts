import type { Id } from '../../context/principal';
import type { TableTarget } from '../../context/table-target';

/** Gives all departments below one. It may declare the one kind of id that its application uses, such as `number`. */
export type DescendantsOf = {
  // Only a method's parameter may be narrowed.
  method(deptId: Id): readonly Id[] | Promise<readonly Id[]>;
}['method'];

/** Data scope: under `@DataScope()`, a caller reaches only its departments' rows or its own. */
export interface DataScopeConfig {
  /** While off, `@DataScope()` narrows nothing. Default: `true`. Variable: `DATA_GUARD_DATA_SCOPE_ENABLED`. */
  enabled?: boolean;
  /** The column with a row's department. Default: `dept_id`. Variable: `DATA_GUARD_DATA_SCOPE_DEPT_COLUMN`. */
  deptColumn?: string;
  /** The column with a row's owner. Default: `create_id`. Variable: `DATA_GUARD_DATA_SCOPE_OWNER_COLUMN`. */
  ownerColumn?: string;
  /**
   * Whether a scope also holds for the tables that inherit from its own, inside another scope, and for a query builder
   * that was made under it. Default: `false`. Variable: `DATA_GUARD_DATA_SCOPE_INHERIT`.
   */
  inherit?: boolean;
  /** Gives all departments below one, for the `deptAndChildren` scope. It may be async. Default: none. No variable. */
  descendantsOf?: DescendantsOf | undefined;
}

/** The options of `@DataScope()`. */
export interface DataScopeOptions {
  /** Without `tables` or `alias`, the scope applies to every table that has a scope column. */
  tables?: readonly TableTarget[];
  /** Scopes the table that a statement calls by this alias. */
  alias?: string;
  /** Overrides `dataScope.deptColumn`. */
  deptColumn?: string;
  /** Overrides `dataScope.ownerColumn`. */
  ownerColumn?: string;
  /** `false` lifts the scopes of the class and of all callers. */
  enabled?: boolean;
}

export const errors = { SCOPE_VIOLATION: 403, SCOPE_MISCONFIGURED: 500 } as const;

declare module '../../support/data-guard.error' {
  interface ErrorStatuses extends Readonly<typeof errors> {}
}
