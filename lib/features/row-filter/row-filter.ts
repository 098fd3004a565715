import type { Catalog } from '../../catalog/catalog';
import type { Column, Table } from '../../catalog/table';
import type { Rules } from '../../context/context';
import type { Options, Settings } from '../../options/schema';
import type { Call } from '../../pipeline/call';
import type { Warning } from '../../pipeline/events';
import type { Contribution, PlanInput, Sql, Value } from '../../pipeline/guard';
import type { Script, TableRef } from '../../sql/structure';
import type { Span } from '../../sql/token';
import { DataGuardError } from '../../support/data-guard.error';
import { listed } from '../../support/log';
import type { Access, Action } from './access';
import type { Cell } from './cell';
import type { Writing } from './parts';
import type { Protection } from './protection';
import type { Lock, Veil } from './veils/veil';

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
  /** For a `fill`: NULL is a value of the caller's. */
  readonly keepsNull?: boolean;
  readonly onUpdate: OnChange;
  /** In the update branch of an upsert. Default: as `onUpdate`. */
  readonly onConflict?: OnChange;
}

/** Whether an insert takes the value for none. */
export const isFilled = ({ keepsNull }: Stamp, given: unknown): boolean =>
  given === undefined || (given === null && !keepsNull);

/** A written row must have one of these columns among its ids. */
export interface Bound {
  readonly column: Column;
  readonly ids: Value<readonly unknown[]>;
}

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
  /** Those whose cells it reads. */
  readonly columns: readonly Column[];
  /** Those that an insert must list. With these, each row is checked. Default: each that has a default. */
  readonly listed?: readonly Column[];
  /** Whether the cells of an insert's query must be read from a CTE. `spanOf` gives them in one of its branches. */
  needsSource(spanOf: (column: Column) => Span | undefined): boolean;
  /** What it gives is called once the other checks have read the cells. */
  check(row: WrittenRow): (() => void) | void;
}

/** What one policy demands of one table. */
export interface TableRule {
  readonly policy: string;
  /** The row filter that gives the rule in the policy's name, if that is another. */
  readonly through?: string;
  /** Further policies that the one filter stands for. */
  readonly covers?: readonly string[];
  /** Must be safe as an operand of AND. */
  readonly filter?: Filter;
  /** Some rows that a key may point at may not be changed. */
  readonly sharesRows?: boolean;
  /** The other tables that the filter reads. A write to one drops the cached reads. */
  readonly reads?: Contribution['reads'];
  /** The same for tables that grant access, which no cache may outlast. It is complete once the filter has been placed. */
  readonly looksUp?: Contribution['looksUp'];
  /** The rules of other tables that the filter is made of. It too is complete once the filter has been placed. */
  readonly beneath?: readonly TableRule[];
  /** Whether the application has asked for the rule on this very table. It then holds even if the table is shared. */
  readonly namesTable?: () => boolean;
  readonly fits?: Contribution['fits'];
  /** Gives the checks on what one write puts in the table. */
  readonly checkOf?: (writing: Writing) => RowCheck | readonly RowCheck[] | undefined;
  /** Set where the filter tells actions apart: the error for a write that must not pass over a row. */
  readonly refusal?: (action: Action) => () => DataGuardError;
  /** The columns whose stored values may be hidden. */
  readonly veils?: () => readonly Veil[];
  /** Hidden columns of the other tables that a write to this one reaches, which an error must not quote. */
  readonly conceals?: readonly string[];
  /** What keeps a column from being changed, in a row that the action is allowed on. */
  readonly lockOn?: (column: Column, action: Action) => Lock | undefined;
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
  readonly filters: readonly RowFilter[];
}

/** A table that a statement names, whether or not it has rules. */
export interface MetTable {
  readonly table: Table;
  readonly ref: TableRef;
  readonly rules: readonly TableRule[];
}

/** How a policy that does not say whose a row is passes from a table to those that belong to it. */
export interface Following {
  isInForce(call: Call): boolean;
  /** For a table that it would reach if it were in force. */
  warningFor?(table: Table): Warning;
  /** Whether the table is left alone in this call, whatever it belongs to. */
  passesOver(table: Table, input: FilterInput): boolean;
  /** Whether it is on the table itself, which then follows no other. */
  decidesAlone?(table: Table, input: FilterInput): boolean;
  /** Those by which it narrows the table itself, beside what that follows. */
  columnsOf?(table: Table, input: FilterInput): readonly Column[];
  /** Whether a column of the table's says whose its rows are. */
  standsAlone?(table: Table, input: FilterInput): boolean;
  /** With this, a row can be written only under parents that the caller may update. */
  readonly refusal?: (table: Table, action: Action) => () => DataGuardError;
}

/** A row filter, or one policy of it, as far as it passes along keys. */
export interface Heritable extends Pick<RowFilter, 'rulesFor' | 'column' | 'following'> {
  readonly name: string;
}

/** The column by which a row filter tells whose a row is. */
export interface OwnerColumn {
  /** Its spellings in any table, best first, and its name in single tables. */
  namesIn(settings: Settings): { spellings: readonly string[]; byTable: Readonly<Record<string, string>> };
  /** Whether a unique key that has the column is as good as one without it: for the call's reads, or for its writes. */
  isPinned(call: Call, access: 'read' | 'write'): boolean;
  /** Whether the table is left unfiltered in this call, and so what inherits from it. */
  isLifted(table: Table, input: FilterInput): boolean;
  /** Whether the call may read rows of these tables that it may not change. */
  sharesRows(call: Call, tables: () => readonly Table[]): boolean;
  /** For the warning about tables that have the column while the filter is off. */
  readonly howToSwitchOn: string;
}

/** All that the rest of the library knows of a rule on rows. Caches, `observe`, the report and `explain()` go by this alone. */
export interface RowFilter {
  /** Its option, which `observe` lists it by. */
  readonly name: keyof Options;
  /** Default: while its option is. */
  isOn?(settings: Settings): boolean;
  /** The names of its policies in the report. Default: its own name. */
  policiesIn?(settings: Settings): readonly string[];

  /** Tells apart the calls that get different SQL. Empty when it does not hold in the call. */
  planKey(call: Call): string;
  /** Tells apart the calls that get different rows for one statement: its values, its settings and its rules. */
  resultKey(call: Call): unknown;
  /** The rules of the decorators that lift it, or apply it. */
  readonly rules?: readonly (keyof Rules)[];
  /** For one that holds only under a decorator: the rules under which it holds for every table that it can. */
  readonly askedBy?: Rules;

  /** What it demands of a table, and which others it reads for that. Without `ref`, whether it protects the table at all. */
  rulesFor(table: Table, input: FilterInput, ref?: TableRef): readonly TableRule[];
  /** The policies by which it may hide rows in this call: of any table, or of the one at `ref`. */
  isolating(call: Call, ref?: TableRef): readonly string[];
  /** Throws if the call's rules make no sense on this database. */
  validate?(input: PlanInput): void;

  /** A table without this column can inherit the filter. */
  readonly column?: OwnerColumn;
  readonly following?: Following;
  /** Those of its policies that are followed each by itself. */
  followedIn?(call: Call): readonly Heritable[];
  /** Some of its rules have a `refusal`. */
  readonly tellsActions?: boolean;
  /** It hides no row, and records who wrote one, in the columns that this gives. They are the same while it is off. */
  readonly actorColumns?: (settings: Settings) => readonly string[];
  /** It hides no row by itself, but checks and, if this says so, passes on along keys what other filters demand. */
  readonly passesOn?: (settings: Settings) => boolean;
  /** It hides no row, but columns. */
  readonly onlyVeils?: boolean;
  /** Whether a read that has been made in this call may have been shown a mask. */
  readonly mayHaveVeiled?: (call: Call) => boolean;
  /** Its rules are the application's callbacks, which may go by a table's name and by the calling method. */
  readonly isCustom?: boolean;

  /** Further columns that it goes by, and that a `save()` without them must not show as NULL. */
  keptColumns?(call: Call): readonly string[];
  /** Its rules for a builder's statement. `entityOf` gives the name of the entity that an alias stands for there. */
  rulesForBuilder?(rules: Rules, entityOf: (alias: string) => string | undefined): Rules | undefined;

  /** An option of its own that is keyed by table. */
  readonly tableOption?: {
    readonly name: string;
    tablesIn(settings: Settings): readonly string[];
    /** Whether `sharedTables` takes the effect from the table's entry. */
    isVoid(table: Table, protection: Protection): boolean;
  };
  /** What stops the start. `areAll` says that no more tables or data sources are to come. */
  readonly mistakeIn?: (tables: readonly Table[], input: FilterInput, areAll: boolean) => string | undefined;
  /** The mistakes in set-up that the tables of a data source show by themselves. */
  readonly warningsFor?: (tables: readonly Table[], protection: Protection) => Warning[];
  /** A mistake in set-up that a statement on the table shows. */
  readonly warningOf?: (met: MetTable, input: FilterInput) => Warning | undefined;
  /** What it adds for a table to the report's lists, even while it is off. `policies` are those that the table is under. */
  report?(table: Table, input: FilterInput, policies: ReadonlySet<string>): Readonly<Record<string, readonly string[]>>;
}

declare module '../../context/context' {
  interface Rules {
    /** A read sees only the rows that the caller may change. */
    readonly writableOnly?: boolean;
    /** The write is to change rows that have been read, so its plan must be able to tell why it has not. */
    readonly mustChange?: boolean;
    /** The update is of a row that the same `save()` has inserted. */
    readonly completesInsert?: boolean;
  }
}

declare module '../../pipeline/feature' {
  interface Feature {
    readonly rowFilter?: RowFilter;
  }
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

/** The rules, and all that their filters are made of, each once. */
export function withBeneath(rules: readonly TableRule[]): TableRule[] {
  const all = new Set(rules);
  for (const { beneath = [] } of all) for (const rule of beneath) all.add(rule);
  return [...all];
}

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

/** For the warnings of a row filter. */
export function warningAbout(
  kind: string,
  tables: readonly Table[],
  catalog: Catalog,
  describe: (list: string) => string,
): Warning[] {
  const labels = tables.map((table) => catalog.labelOf(table)).sort();
  return labels.length > 0 ? [{ kind, tables: labels, message: describe(listed(labels)) }] : [];
}
