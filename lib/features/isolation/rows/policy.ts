import type { Catalog } from '../../../catalog/catalog';
import type { Column, Table } from '../../../catalog/table';
import type { Settings } from '../../../options/schema';
import type { Call } from '../../../pipeline/call';
import type { Feature, Keep } from '../../../pipeline/feature';
import type { Contribution, PlanInput, Sql, Value } from '../../../pipeline/guard';
import type { TableRef } from '../../../sql/structure';
import type { DataGuardError } from '../../../support/data-guard.error';

/** What happens to a column when a statement inserts a row. A missing, DEFAULT or NULL cell always gets the value. */
export type OnInsert =
  /** A value of the caller's stays. */
  | 'fill'
  /** A value of the caller's must be an accepted one. */
  | 'verify'
  | 'overwrite';

/** What happens to a column when a statement changes a row. */
export type OnChange =
  | 'free'
  /** It may only be assigned the value. */
  | 'verify'
  /** It stays as it is, and may only be assigned its own value or the policy's. */
  | 'keep'
  /** It stays as it is, whatever is assigned. */
  | 'restore'
  | 'overwrite';

/** A column that a policy writes. */
export interface Stamp {
  readonly column: Column;
  readonly value: Value;
  /** What a caller may write in place of the value. Default: the value alone. */
  readonly accepted?: readonly unknown[];
  readonly onInsert: OnInsert;
  readonly onUpdate: OnChange;
  /** In the update branch of an upsert. Default: as `onUpdate`. */
  readonly onConflict?: OnChange;
}

/** A written row must have one of these columns among its ids. */
export interface Bound {
  readonly column: Column;
  readonly ids: Value<readonly unknown[]>;
}

/** What one policy demands of one table. */
export interface TableRule {
  readonly policy: string;
  /** The visible rows or, when `writing`, the ones that may be changed. Must be safe as an operand of AND. */
  readonly filter?: (qualifier: string, writing: boolean) => Sql;
  readonly stamps?: readonly Stamp[];
  /** What must hold for columns that the database computes. `Protection` moves these out of `stamps`. */
  readonly computed?: readonly Stamp[];
  readonly bounds?: readonly Bound[];
  readonly violation?: () => DataGuardError;
  readonly prepare?: Contribution['prepare'];
  /** A decorator has lifted the filter. */
  readonly lifted?: boolean;
  /** The policy may apply, but this connection is not shown the columns that decide it. */
  readonly isInDoubt?: boolean;
}

export interface RowPolicy {
  /** Tells apart the calls that get different rules. Empty when the policy does not hold in the call. */
  shape(call: Call): string;
  /** The names under which it may filter some table in this call, or the table that stands at `ref`. */
  isolating(call: Call, ref?: TableRef): readonly string[];
  /** `ref` is missing when the question is whether the table is protected at all. */
  rulesFor(table: Table, input: Omit<PlanInput, 'script'>, ref?: TableRef): readonly TableRule[];
  /** Throws if the call's rules make no sense on this database. */
  validate?(input: PlanInput): void;
}

export interface PolicyFeature extends Feature {
  /** Undefined while it is off. */
  policy(settings: Settings, keep: Keep): RowPolicy | undefined;
}

export const NO_RULES: readonly TableRule[] = [];

/** The rules for a table in which none of these columns was found. */
export function unlessHidden(
  policy: string,
  table: Table,
  columns: readonly string[],
  catalog: Catalog,
): readonly TableRule[] {
  return columns.some((name) => catalog.mayHide(table, name)) ? [{ policy, isInDoubt: true }] : NO_RULES;
}
