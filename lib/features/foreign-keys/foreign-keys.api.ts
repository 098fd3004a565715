/** Isolation through foreign keys. `foreignKeys: true` switches on both `inherit` and `check`. */
export interface ForeignKeysConfig {
  /**
   * Given as true, it switches on those of `inherit` and `check` that are not given.
   * Default: `false`. Variable: `DATA_GUARD_FOREIGN_KEYS_ENABLED`.
   */
  enabled?: boolean;
  /**
   * Whether a table without the tenant or environment column is filtered through its parents.
   * Default: `false`. Variable: `DATA_GUARD_FOREIGN_KEYS_INHERIT`.
   */
  inherit?: boolean;
  /**
   * Whether a write fails when it points a key at a row that the caller cannot see.
   * Default: `false`. Variable: `DATA_GUARD_FOREIGN_KEYS_CHECK`.
   */
  check?: boolean;
  /**
   * The keys that own a table's rows, by their columns, where not all of its keys do: `{ comment: ['post_id'] }`.
   * Default: none. Variable: `DATA_GUARD_FOREIGN_KEYS_PARENTS`.
   */
  parents?: Readonly<Record<string, readonly string[]>>;
}

export const errors = { REFERENCE_VIOLATION: 403 } as const;

declare module '../../support/data-guard.error' {
  interface ErrorStatuses extends Readonly<typeof errors> {}
}
