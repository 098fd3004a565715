import { Catalog, type Knowledge } from '../../catalog/catalog';
import { keyOf, type Table, type TableName } from '../../catalog/table';
import { type Path, writePath } from '../../sql/names';
import { DataGuardError } from '../../support/data-guard.error';
import type { RunnerCatalog } from './runner-catalog';
import type { Reading } from './shared-catalog';
import type { Entry } from './table-store';

const MAX_DISAGREEMENTS = 3;

/** Asks one question until all that it looked at is certain. */
export class CatalogLookup<T> implements Knowledge {
  /** Read for this question, and so current however long it takes. */
  private learnt?: Reading;
  /** What the last asking met. `true` marks a name that must be read even if an entry is usable. */
  private names = new Map<string, [TableName, boolean]>();
  private paths: Path[] = [];
  private columns: [Table, string][] = [];
  private disagreements = 0;

  constructor(
    private readonly connection: RunnerCatalog,
    private readonly question: (catalog: Catalog) => T,
  ) {}

  table(name: TableName): Table | undefined {
    const entry = this.learnt?.get(keyOf(name)) ?? this.connection.usable(name);
    if (entry) return entry.table;
    this.names.set(keyOf(name), [name, false]);
    // An old answer leads on to the tables that it names, so that one reading can fetch them all.
    return this.connection.last(name).table;
  }

  checkAbsence(names: readonly TableName[], required: Path | undefined): void {
    if (required && this.connection.unlisted.has(this.textOf(required))) return;
    for (const name of names) if (!this.learnt?.has(keyOf(name))) this.names.set(keyOf(name), [name, true]);
    if (required) this.paths.push(required);
  }

  tryColumn(table: Table, column: string): void {
    this.columns.push([table, column]);
  }

  answer(): T | Promise<T> {
    const catalog = new Catalog(this.connection.session, this);
    try {
      const value = this.question(catalog);
      if (this.names.size + this.columns.length + this.paths.length === 0) return value;
    } catch (error) {
      // A statement that is refused needs no proof that its tables are missing.
      if (this.names.size + this.columns.length === 0) throw error;
    } finally {
      catalog.close();
    }
    return this.findOut().then(() => this.answer());
  }

  private textOf(path: Path): string {
    return writePath(path, this.connection.session.dialect);
  }

  private async findOut(): Promise<void> {
    const { names, columns, paths, connection } = this;
    Object.assign(this, { names: new Map(), columns: [], paths: [] });
    if (names.size > 0) return this.read([...names.values()]);
    for (const [table, column] of columns) {
      if (!table.tried.has(column))
        table.tried.set(column, (await connection.reader.mayHaveColumn?.(connection.ask, table, column)) ?? true);
    }
    if (columns.length === 0) await this.confirmAbsence(paths[0]);
  }

  private async read(wanted: readonly [TableName, boolean][]): Promise<void> {
    const { connection } = this;
    const learnt = (this.learnt ??= new Map<string, Entry>());
    await connection.prepareToRead();
    // Others may have read them while this one waited for a connection.
    const names = wanted.flatMap(([name, isUrgent]) => (isUrgent || !connection.usable(name) ? name : []));
    if (names.length === 0) return;
    for (const [key, entry] of await connection.read(names, this.disagreements > 0)) learnt.set(key, entry);
  }

  /** The catalog has no such table. The statement goes on only if the connection shows why that is harmless. */
  private async confirmAbsence(path: Path): Promise<void> {
    const { connection } = this;
    const text = this.textOf(path);
    if (await connection.reader.isUnlisted(connection.ask, path, connection.session.dialect)) {
      connection.unlisted.add(text);
      return;
    }
    // If it is missing, this gives the database's own error. The statement itself could find it there a moment later.
    await connection.ask(`SELECT 1 FROM ${text} WHERE 1 = 0`);
    if (++this.disagreements > MAX_DISAGREEMENTS) {
      throw new DataGuardError(
        'TABLE_NOT_KNOWN',
        `Table "${path[path.length - 1].text}" exists, but the catalog does not describe it to this connection, ` +
          'so it cannot be guarded. If it is newer than the open transaction, start another.',
      );
    }
    this.learnt = undefined;
    await connection.readOwnSession();
  }
}
