import type { Catalog } from '../../catalog/catalog';
import type { Column, Table } from '../../catalog/table';
import type { Rules } from '../../context/context';
import type { Settings } from '../../options/schema';
import type { Call } from '../../pipeline/call';
import type { Warning } from '../../pipeline/events';
import type { Feature, Keep } from '../../pipeline/feature';
import type { Contribution, PlanInput, Sql, Value } from '../../pipeline/guard';
import type { Insert, Script, TableRef, Update } from '../../sql/structure';
import type { Span } from '../../sql/token';
import { DataGuardError } from '../../support/data-guard.error';
import type { Cell } from './cell';
import type { Rewrite } from './rewrite';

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
  /** What an `overwrite` puts in its place, where the database is to compute it. */
  readonly sql?: string;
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

/** Which of the visible rows are meant: all, those that a written key may point at, or those that may be changed. */
export type Access = 'read' | 'refer' | 'write';

export type Filter = (qualifier: string, access: Access) => Sql;

/** One row that a statement writes. */
export interface WrittenRow {
  readonly cellOf: (column: Column) => Cell | undefined;
  /** SQL for a column that an update leaves alone. Missing for an insert. */
  readonly current?: (column: Column) => string;
  /** The name of the row that an update changes. */
  readonly qualifier?: string;
  /** Where all rows of the insert are selected from a CTE, this gives its name for reading it once more. */
  readonly source?: () => string;
}

/** Tests each row of a write, after the stamps, and may put an abort in its cells. */
export interface RowCheck {
  /** Those whose cells it reads. An insert lists each that has a default. */
  readonly columns: readonly Column[];
  /** Whether the cells of an insert's query must be read from a CTE. `spanOf` gives them in one of its branches. */
  needsSource(spanOf: (column: Column) => Span | undefined): boolean;
  check(row: WrittenRow): void;
}

/** What one policy demands of one table. */
export interface TableRule {
  readonly policy: string;
  /** Further policies that the one filter stands for. */
  readonly covers?: readonly string[];
  /** Must be safe as an operand of AND. */
  readonly filter?: Filter;
  /** Some rows that a key may point at may not be changed. */
  readonly sharesRows?: boolean;
  /** The other tables that the filter reads. */
  readonly reads?: Contribution['reads'];
  /** The same for a filter that the application wrote. It is complete once the filter has been placed. */
  readonly looksUp?: Contribution['looksUp'];
  /** Whether the application has asked for the rule on this very table. It then holds even if the table is shared. */
  readonly namesTable?: () => boolean;
  readonly fits?: Contribution['fits'];
  /** Gives the check on what one write puts in the table. `isChange` is set for an UPDATE and an upsert's update branch. */
  readonly checkOf?: (rewrite: Rewrite, write: Insert | Update, isChange: boolean) => RowCheck | undefined;
  readonly stamps?: readonly Stamp[];
  /** What must hold for columns that the database computes. `Protection` moves these out of `stamps`. */
  readonly computed?: readonly Stamp[];
  readonly bounds?: readonly Bound[];
  /** Ids that the caller may put in a column, even where it is a key to a row that this policy hides. */
  readonly claims?: readonly Bound[];
  readonly violation?: () => DataGuardError;
  readonly prepare?: Contribution['prepare'];
  /** A decorator has lifted the filter, or widened it. */
  readonly lifted?: boolean;
  /** The policy may apply, but what decides it is not known. A statement on the table gets this error. */
  readonly doubt?: () => DataGuardError;
}

export interface FilterInput extends Omit<PlanInput, 'script'> {
  /** Missing when the question is about a table alone. */
  readonly script?: Script;
  /** All that are asked together. */
  readonly policies: readonly RowFilter[];
}

/** A table that a statement names, whether or not it has rules. */
export interface MetTable {
  readonly table: Table;
  readonly ref: TableRef;
  readonly rules: readonly TableRule[];
}

/** How a policy that does not say whose a row is passes from a table to those that belong to it. */
export interface Following {
  readonly name: string;
  isInForce(call: Call): boolean;
  /** For a table that it would reach if it were in force. */
  warningFor(table: Table): Warning;
  /** Whether the table is left alone in this call, whatever it belongs to. */
  passesOver(table: Table, input: FilterInput): boolean;
  /** Those by which it narrows the table itself. */
  columnsOf(table: Table, input: FilterInput): readonly Column[];
  /** Whether a column of the table's says whose its rows are. */
  standsAlone(table: Table, input: FilterInput): boolean;
}

export interface RowFilter {
  /** Tells apart the calls that get different rules. Empty when the policy does not hold in the call. */
  planKey(call: Call): string;
  /** The names under which it may filter some table in this call, or the table that stands at `ref`. */
  isolating(call: Call, ref?: TableRef): readonly string[];
  /** `ref` is missing when the question is whether the table is protected at all. */
  rulesFor(table: Table, input: FilterInput, ref?: TableRef): readonly TableRule[];
  /** Set for a policy that a table without its column can inherit. */
  readonly heritage?: { readonly name: string; isLifted(table: Table, input: FilterInput): boolean };
  readonly following?: Following;
  /** For a policy that holds only under a decorator: the rules under which it holds for every table that it can. */
  readonly askedBy?: Rules;
  /** The mistakes in set-up that the tables of a data source show by themselves. */
  readonly warningsFor?: (tables: readonly Table[], input: FilterInput) => Warning[];
  /** A mistake in set-up that a statement on the table shows. */
  readonly warningOf?: (met: MetTable, input: FilterInput) => Warning | undefined;
  /** Throws if the call's rules make no sense on this database. */
  validate?(input: PlanInput): void;
}

export interface PolicyFeature extends Feature {
  /** Undefined while it is off. */
  policy(settings: Settings, keep: Keep): RowFilter | undefined;
}

/** Stands for a table that the guard reads by itself, under no alias that a data scope could name. */
export const UNNAMED: TableRef = {
  type: 'table',
  span: { from: 0, to: 0 },
  path: [{ text: '', quoted: true, at: 0 }],
  isCte: false,
};

export const NO_RULES: readonly TableRule[] = [];

export const policiesOf = ({ policy, covers = [] }: TableRule): string[] => [policy, ...covers];

export function inDoubt(policy: string, { name }: Table): TableRule {
  const message =
    `"${name}" may be under the ${policy} policy, but this connection is not shown the column that decides it. ` +
    'Grant SELECT on the column or the table, or list it in sharedTables. If the column is newer than the open ' +
    'transaction, start another.';
  return { policy, doubt: () => new DataGuardError('TABLE_NOT_KNOWN', message) };
}

/** The rules for a table in which none of these columns was found. */
export function unlessHidden(
  policy: string,
  table: Table,
  columns: readonly string[],
  catalog: Catalog,
): readonly TableRule[] {
  return columns.some((name) => catalog.mayHide(table, name)) ? [inDoubt(policy, table)] : NO_RULES;
}
