import type { Dialect } from '../sql/dialect';
import type { Path } from '../sql/names';
import type { Capacity } from './capacity';

export type ColumnFamily = 'integer' | 'text' | 'uuid' | 'time' | 'enum' | 'binary' | 'other';

export interface Column {
  readonly name: string;
  /** The type as a CAST names it, without a length. */
  readonly type: string;
  readonly family: ColumnFamily;
  readonly nullable: boolean;
  /** The type with its length. */
  readonly declaredType?: string;
  /** For a domain, the type that it is made of. */
  readonly baseType?: string;
  /** As COLLATE names it. */
  readonly collation?: string;
  readonly capacity?: Capacity;
  /** The SQL of its default. Empty where it has one that cannot be read. */
  readonly fallback?: string;
  /** Its default is a new UUID for each row. */
  readonly generatesUuid?: boolean;
  /** The SQL from which the database computes it. */
  readonly expression?: string;
  /** The database numbers it: where a statement gives no value, or always. */
  readonly identity?: 'byDefault' | 'always';
  /** Digits after the second, for a time. */
  readonly precision?: number;
  /** The most bytes that a binary column takes, where it has such a limit. */
  readonly length?: number;
  /** An INSERT without a column list has a cell for it. */
  readonly positional: boolean;
}

export interface Index {
  readonly name: string;
  /** An expression's place is an empty string. */
  readonly columns: string[];
  readonly unique: boolean;
  readonly primary: boolean;
  /**
   * At no moment do two of the table's own rows compare as equal in its columns. A unique index may fall short of that:
   * it is partial, invalid or deferrable, or it compares in another way than its columns do.
   */
  identifies: boolean;
  /** The SQL at each place that has no column. Missing where it cannot be read. */
  expressions?: (string | undefined)[];
  /** The condition of a partial index. Empty where it cannot be read. */
  readonly where?: string;
  /** For each place, what it can be searched by, unless it is a B-tree. `ANY_CALL` stands for functions. */
  operators?: (readonly string[])[];
  /** For an exclusion constraint, the operator by which two rows clash at each place. */
  readonly excludesBy?: readonly string[];
  /** No plan uses it: it is invisible or invalid, or only checks that values are unique. */
  readonly isUnused?: boolean;
}

export const ANY_CALL = '()';

export interface ForeignKey {
  readonly columns: readonly string[];
  readonly parent: Path;
  /** Empty where it means the parent's primary key. */
  readonly parentColumns: readonly string[];
  /** The database may leave its check to the commit. */
  readonly isDeferrable?: boolean;
  /** The database sets all its columns to NULL or to their defaults when the parent goes or changes. */
  readonly isCleared?: boolean;
  /** Set unless it binds every row that a read of the table has: the table or the parts whose rows it does bind. */
  readonly binds?: readonly TableName[];
}

export interface TableName {
  readonly schema: string;
  readonly name: string;
}

/** Plain data, so that two readings can be compared. Other tables are named, and looked up only when they matter. */
export interface Table extends TableName {
  readonly isView: boolean;
  readonly columns: Column[];
  readonly indexes: Index[];
  /** Columns that it has, but that the catalog does not describe to this connection. */
  hiddenColumns: readonly string[] | 'unknown';
  /** While those are unknown: for each name that has been tried on the table itself, whether it may be a column. */
  readonly tried: Map<string, boolean>;
  /** The tables whose rows it shows: a view's sources, or children with other columns or other parents. */
  shows: readonly Path[];
  /** For a view: in lower case, the names of all the columns that it may read. Missing where it may read any. */
  readonly columnsRead?: readonly string[];
  /** Its partitions at any depth, and its other children. */
  parts: readonly TableName[];
  /** Tables INHERIT it. A read of it has their rows too, which neither its indexes nor its constraints reach. */
  hasHeirs?: boolean;
  /** The tables that it is a partition or a child of, at any depth. */
  ancestors: readonly TableName[];
  /** Its own, and those of its ancestors. */
  foreignKeys: readonly ForeignKey[] | 'unknown';
  /** Those that some of its partitions or children have for themselves. */
  foreignKeysOfParts: readonly ForeignKey[];
  /** The tables that a foreign key changes when this one changes. */
  cascadesTo: readonly Path[];
  /** The reverse, for a server that can tell only that side cheaply. A driver fills one of the two. */
  cascadesFrom: readonly Path[] | 'unknown';
  /** A view whose definition cannot be read, and so may show anything. */
  opaque: boolean;
  /** A view that may read further tables through a stored function. */
  mayCallRoutine?: boolean;
  /** It has triggers, or they cannot be seen. */
  mayHaveTriggers: boolean;
  /** SQLite's `ON CONFLICT REPLACE` in the table's definition. */
  replacesOnConflict: boolean;
  /** Its engine has no transactions, as MyISAM has not. */
  lacksRollback?: boolean;
  /** On PostgreSQL: this connection may lock its rows, and read their system columns. */
  isLockable?: boolean;
  /** It can be read like a table, but changes without a write. */
  isSequence: boolean;
  /** The reading was disturbed, or holds for its connection alone, so no later statement may rely on it. */
  isProvisional: boolean;
}

export function emptyTable({ schema, name }: TableName, isView: boolean): Table {
  return {
    schema,
    name,
    isView,
    columns: [],
    indexes: [],
    hiddenColumns: [],
    tried: new Map(),
    shows: [],
    parts: [],
    ancestors: [],
    foreignKeys: [],
    foreignKeysOfParts: [],
    cascadesTo: [],
    cascadesFrom: [],
    opaque: false,
    mayHaveTriggers: false,
    replacesOnConflict: false,
    isSequence: false,
    isProvisional: false,
  };
}

/** For rules that go by a table's name. To those that go by its columns, a part is the same as the table. */
export function withParts(tables: readonly Table[]): Table[] {
  return tables.flatMap((table) => [table, ...table.parts.map((part) => ({ ...table, ...part, parts: [] }))]);
}

/** The same, the other way: the table, and then its columns under the name of each of its ancestors. */
export function withAncestors(table: Table): Table[] {
  return [table, ...table.ancestors.map((ancestor) => ({ ...table, ...ancestor }))];
}

export const keyOf = ({ schema, name }: TableName): string => `${schema}\0${name}`;

export const isOneOf = (table: TableName, tables: readonly TableName[]): boolean =>
  tables.some(({ schema, name }) => name === table.name && schema === table.schema);

/** A column by a name from the options. An exact match wins, but a difference in case must not switch a guard off. */
export function configuredColumn(table: Table, name: string): Column | undefined {
  const lower = name.toLowerCase();
  return (
    table.columns.find((column) => column.name === name) ??
    table.columns.find((column) => column.name.length === name.length && column.name.toLowerCase() === lower)
  );
}

/** SQLite's `*` holds generated columns, which an INSERT has no cells for. */
export const isInStar = ({ positional, expression }: Column, dialect: Dialect): boolean =>
  positional || (!!expression && !dialect.joinedWrites);

export const hasDefault = ({ fallback = 'NULL' }: Column): boolean => !/^NULL(::.+)?$/i.test(fallback);

/** Each list of columns that names at most one row of a read of the table. `isOnly` is for a read with ONLY. */
export function uniqueKeysOf({ indexes, hasHeirs }: Table, isOnly = false): string[][] {
  return hasHeirs && !isOnly ? [] : indexes.filter(({ identifies }) => identifies).map(({ columns }) => columns);
}

/** Whether the index finds any row of its table by the value of its first column. */
export const findsAnyRow = ({ where, isUnused, operators }: Index): boolean =>
  where === undefined && !isUnused && (operators?.[0].includes('=') ?? true);

export function primaryKeyOf(table: Table | undefined): string[] | undefined {
  return table?.indexes.find((index) => index.primary)?.columns;
}
