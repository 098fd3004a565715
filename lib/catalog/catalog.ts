import type { Dialect } from '../sql/dialect';
import { exactPath, fold, type Identifier, type Path } from '../sql/names';
import { type Column, configuredColumn, emptyTable, keyOf, type Table, type TableName } from './table';

/** The settings of a connection that decide what a text means. Equal settings are one object. */
export interface Session {
  readonly id: number;
  /** With the connection's quoting modes, and the server's rules for case. */
  readonly dialect: Dialect;
  /** Where a name without a schema is looked for, in order. */
  readonly searchPath: readonly string[];
  /** Whether a name belongs to the database's own catalog. Both names are in lower case. */
  readonly isSystem: (schema: string | undefined, name: string, isQuoted: boolean) => boolean;
}

/** Where a catalog gets its answers. It never waits: it gives what it has, and notes what it must find out. */
export interface Knowledge {
  table(name: TableName): Table | undefined;
  /** No table has any of these names, and that must be true now. `required` is the path of one that must exist. */
  checkAbsence(names: readonly TableName[], required: Path | undefined): void;
  /** `Table.tried` has no answer for this column. */
  tryColumn(table: Table, column: string): void;
}

export interface Answer {
  readonly name: TableName;
  readonly table: Table | undefined;
}

/** The way to the catalog for one connection. It reads only what a question looks at. */
export interface CatalogAccess {
  /** The connection's settings, as far as they are known. */
  readonly session: Session;
  /** Reads the session, if that has to come first. Returns a promise only then. */
  ready(): Promise<void> | undefined;
  /** Whether every answer that the catalog gave is still the current one. */
  holds(catalog: Catalog): boolean;
  /**
   * Asks the question on what is known, and again after reading whatever it met that was missing or too old.
   * Only the last outcome counts, be it a value or an error, so the question must change nothing.
   */
  consult<T>(question: (catalog: Catalog) => T): T | Promise<T>;
}

/** A name in the form in which the database compares it. */
export function comparable({ schema, name }: TableName, { tableCase }: Dialect): TableName {
  return {
    schema: fold({ text: schema, quoted: true }, tableCase),
    name: fold({ text: name, quoted: true }, tableCase),
  };
}

/** The names that a path can mean, in the order in which the database tries them. */
export function candidatesOf(path: Path, { tableCase }: Dialect, searchPath: readonly string[]): TableName[] {
  const name = fold(path[path.length - 1], tableCase);
  if (path.length > 1) return [{ schema: fold(path[path.length - 2], tableCase), name }];
  return searchPath.map((text) => ({ schema: fold({ text, quoted: true }, tableCase), name }));
}

/** The database's tables, as one question sees them. It keeps its answers, so that a plan can be checked against them. */
export class Catalog {
  readonly dialect: Dialect;
  readonly answers = new Map<string, Answer>();
  /**
   * For how long what was built on the answers is right, while they stay the same. A name that is no table may become
   * one at any moment, but a statement that has run well without that table does not use it.
   */
  lasts: 'always' | 'onceRun' | 'never' = 'always';

  constructor(
    readonly session: Session,
    private knowledge: Knowledge | undefined,
  ) {
    this.dialect = session.dialect;
  }

  /** From here on it only repeats its answers, and keeps no connection alive. */
  close(): void {
    this.knowledge = undefined;
  }

  private get open(): Knowledge {
    if (!this.knowledge) throw new Error('A closed catalog was asked something new.');
    return this.knowledge;
  }

  /** For uses that are safe without the table: one that was missing a moment ago counts as missing. */
  find(path: Path, searchPath = this.session.searchPath): Table | undefined {
    for (const name of candidatesOf(path, this.dialect, searchPath)) {
      const key = keyOf(name);
      const answer = this.answers.get(key) ?? { name, table: this.open.table(name) };
      this.answers.set(key, answer);
      if (answer.table) return answer.table;
    }
    return undefined;
  }

  /** For a name that may or may not be a table's: an absence is looked up anew. */
  suspect(path: Path): Table | undefined {
    return this.findOrCheck(path, false);
  }

  /** For a table that the statement uses: an absence is confirmed with the table itself. */
  require(path: Path): Table | undefined {
    return this.findOrCheck(path, true);
  }

  private findOrCheck(path: Path, isUsed: boolean): Table | undefined {
    const table = this.find(path);
    if (table || (path.length > 1 && this.isSystem(path))) return table;
    // A name like the system's may be a new table's, but need not be in the catalog.
    const isRequired = isUsed && !this.isSystem(path);
    this.open.checkAbsence(candidatesOf(path, this.dialect, this.session.searchPath), isRequired ? path : undefined);
    if (this.lasts !== 'never') this.lasts = isRequired ? 'never' : 'onceRun';
    return undefined;
  }

  /** The table and all whose rows it shows, but for its `parts`. A source that cannot be found stands as an opaque view. */
  shownBy(start: Table): Table[] {
    if (start.shows.length === 0) return [start];
    const shown = new Set([start]);
    for (const path of linksOf(shown)) {
      const source = this.suspect(path);
      if (source) shown.add(source);
      else if (!this.isSystem(path)) shown.add({ ...emptyTable({ schema: '', name: '' }, true), opaque: true });
    }
    return [...shown];
  }

  /** Whether the table may have a column of this name from the options, though the catalog does not describe one. */
  mayHide(table: Table, name: string): boolean {
    const { hiddenColumns, tried } = table;
    if (hiddenColumns.length === 0 || name === '' || configuredColumn(table, name)) return false;
    const lower = name.toLowerCase();
    if (hiddenColumns !== 'unknown') return hiddenColumns.some((hidden) => hidden.toLowerCase() === lower);
    if (tried.has(lower)) return tried.get(lower) === true;
    this.open.tryColumn(table, lower);
    this.lasts = 'never';
    return false;
  }

  isSystem(path: Path): boolean {
    const { text, quoted } = path[path.length - 1];
    return this.session.isSystem(path.at(-2)?.text.toLowerCase(), text.toLowerCase(), quoted);
  }

  isColumn(column: Column, name: Identifier): boolean {
    const { columnCase } = this.dialect;
    return fold({ text: column.name, quoted: true }, columnCase) === fold(name, columnCase);
  }

  column(table: Table, name: Identifier): Column | undefined {
    return table.columns.find((column) => this.isColumn(column, name));
  }

  /** Whether `table` or `schema.table` from the options means this table. */
  isCalled(table: Table, name: string): boolean {
    const stored = (text: string): string => fold({ text, quoted: true }, this.dialect.tableCase);
    const wanted = stored(name);
    return wanted === stored(table.name) || wanted === stored(`${table.schema}.${table.name}`);
  }

  /** Whether its name alone would mean another table. */
  isShadowed(table: TableName): boolean {
    const found = this.find(exactPath(table.name));
    return found !== undefined && keyOf(comparable(found, this.dialect)) !== keyOf(comparable(table, this.dialect));
  }

  /** The name to show: with its schema only where a statement would need it. */
  labelOf(table: Table): string {
    const isFound = this.session.searchPath.includes(table.schema) && !this.isShadowed(table);
    return isFound ? table.name : `${table.schema}.${table.name}`;
  }
}

/** Also those of the tables that are added on the way. */
function* linksOf(tables: ReadonlySet<Table>): Generator<Path> {
  for (const table of tables) yield* table.shows;
}
