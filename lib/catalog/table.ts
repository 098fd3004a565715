export type ColumnFamily = 'integer' | 'text' | 'uuid' | 'time' | 'enum' | 'other';

export interface Column {
  readonly name: string;
  /** The type as a CAST names it, without a length. */
  readonly type: string;
  readonly family: ColumnFamily;
  readonly nullable: boolean;
  /** The SQL of its default. */
  readonly fallback?: string;
  /** Digits after the second, for a time. */
  readonly precision?: number;
  /** An INSERT without a column list has a cell for it. */
  readonly positional: boolean;
}

export interface Index {
  readonly name: string;
  /** An expression's place is an empty string. */
  readonly columns: string[];
  readonly unique: boolean;
  readonly primary: boolean;
}

export interface Table {
  readonly schema: string;
  readonly name: string;
  readonly isView: boolean;
  readonly columns: Column[];
  readonly indexes: Index[];
  /** The tables whose rows it shows: a view's sources, or a parent's partitions and children. */
  readonly shows: Table[];
  /** The tables that a foreign key changes when this one changes. */
  readonly cascadesTo: Table[];
  /** A view whose definition cannot be read, and so may show anything. */
  opaque: boolean;
  hasTriggers: boolean;
  /** SQLite's `ON CONFLICT REPLACE` in the table's definition. */
  replacesOnConflict: boolean;
}

/** The table and all that can be reached from it. */
export function reachable(start: Table, next: (table: Table) => readonly Table[]): Set<Table> {
  const found = new Set([start]);
  for (const table of found) for (const other of next(table)) found.add(other);
  return found;
}

export function shownBy(table: Table): Table[] {
  return table.shows.length === 0 ? [table] : [...reachable(table, ({ shows }) => shows)];
}

/** A column by a name from the options. An exact match wins, but a difference in case must not switch a guard off. */
export function configuredColumn(table: Table, name: string): Column | undefined {
  const lower = name.toLowerCase();
  return (
    table.columns.find((column) => column.name === name) ??
    table.columns.find((column) => column.name.length === name.length && column.name.toLowerCase() === lower)
  );
}

export function primaryKeyOf(table: Table | undefined): string[] | undefined {
  return table?.indexes.find((index) => index.primary)?.columns;
}
