import type { GuardContext } from '../../context/principal';

/**
 * A row filter of the application's own. It holds wherever the tenant filter does.
 *
 * @example
 * const hideDrafts: CustomPolicy = {
 *   name: 'hideDrafts',
 *   appliesTo: (table) => table.columns.includes('status'),
 *   where: (table) => `${table}.status <> ?`,
 *   values: () => ['draft'],
 * };
 */
export interface CustomPolicy {
  /** Names the policy in the report and in `explain()`. */
  readonly name: string;
  /** Must depend on the table alone: the answer is cached. A table in `sharedTables` must be picked by its name. */
  appliesTo(table: { readonly name: string; readonly columns: readonly string[] }): boolean;
  /** A condition with a `?` for each value, on every database. `table` is the quoted name to qualify columns with. */
  where(table: string): string;
  /** The values for this call. */
  values(context: GuardContext): readonly unknown[];
  /** Whether the policy holds for this call. Default: always. */
  when?(context: GuardContext): boolean;
  /** Whether a row that is inserted or changed must meet the condition, or else `PERMISSION_DENIED`. Default: `false`. */
  readonly checkWrites?: boolean;
  /** Whether tables that belong to its tables follow them, under `foreignKeys.inherit`. Default: `false`. */
  readonly inherit?: boolean;
}
