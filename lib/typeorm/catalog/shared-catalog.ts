import { LRUCache } from 'lru-cache';
import { Catalog, type CatalogAccess, comparable, type Knowledge, type Session } from '../../catalog/catalog';
import { keyOf, type Table, type TableName } from '../../catalog/table';
import { detached } from '../../context/frames';
import type { Dialect } from '../../sql/dialect';
import { fold } from '../../sql/names';
import { withDeadline } from '../../support/async';
import { log, messageOf } from '../../support/log';
import type { Ask, CatalogReader } from '../drivers/catalog-reader';
import { type Entry, TableStore } from './table-store';

/** Tables for each statement: few enough for a short `statement_timeout`, and for the event loop. */
const BATCH = 100;

/** A refresh whose connection has gone silent must not keep later ones from starting. */
const SILENCE_MS = 10_000;

export type CatalogWork<T> = (ask: Ask, hasUsualSession: boolean) => Promise<T>;

interface CatalogSource {
  readonly reader: CatalogReader;
  /** For before the first reading. */
  readonly dialect: Dialect;
  refreshMs(): number;
  /** Runs work on a connection to the primary that nothing else uses. */
  onPrimary<T>(work: CatalogWork<T>): Promise<T>;
}

type LastRead = Omit<CatalogAccess, 'consult'> & { consult<T>(question: (catalog: Catalog) => T): T };

export type Reading = Map<string, Entry>;

/**
 * What all connections of one data source know of its tables. Only the primary, outside any transaction, adds to it:
 * a replica may lag, and a transaction may see more or less than everyone else does.
 */
export class SharedCatalog {
  /** The settings that a connection starts with. */
  session: Session;
  private sessionReadAt = -Infinity;
  private surveyedAt = -Infinity;
  private invalidAt = -Infinity;
  private readonly store = new TableStore();
  private readonly sessions = new LRUCache<string, Session>({ max: 2000 });
  private lastSessionId = 0;
  private due = new Map<string, TableName>();
  private isRefreshing = false;

  constructor(private readonly source: CatalogSource) {
    this.session = this.sessionOf(source.dialect, []);
  }

  get reader(): CatalogReader {
    return this.source.reader;
  }

  get wasSurveyed(): boolean {
    return this.surveyedAt > -Infinity;
  }

  get isSurveyCurrent(): boolean {
    return this.surveyedAt > this.invalidAt;
  }

  /** After a change of the schema, every table is read again before its next use. */
  invalidate(): void {
    this.invalidAt = performance.now();
  }

  /** In periods of `refreshMs`. From one on a reading is renewed in the background, and from two on it is not used. */
  ageOf(readAt: number): number {
    return readAt > this.invalidAt ? (performance.now() - readAt) / this.source.refreshMs() : Infinity;
  }

  get sessionAge(): number {
    return this.ageOf(this.sessionReadAt);
  }

  last(name: TableName): Entry {
    return this.store.get(name);
  }

  usable(name: TableName): Entry | undefined {
    const entry = this.store.get(name);
    const age = this.ageOf(entry.readAt);
    if (age > 2) return undefined;
    if (age > 1) this.refreshInBackground([name]);
    return entry;
  }

  /** The tables of that name as last read, in any schema. */
  named(text: string): Table[] {
    return this.store.named(fold({ text, quoted: true }, this.session.dialect.tableCase));
  }

  tables(): Table[] {
    return this.store.tables().filter((table) => !table.isSequence);
  }

  /** For those who cannot wait. */
  readonly asLastRead: LastRead = lastRead(this);

  private sessionOf(dialect: Dialect, searchPath: readonly string[]): Session {
    const key = JSON.stringify([dialect, searchPath]);
    const session = this.sessions.get(key) ?? {
      id: ++this.lastSessionId,
      dialect,
      searchPath,
      isSystem: this.reader.isSystem,
    };
    this.sessions.set(key, session);
    return session;
  }

  async readSession(ask: Ask, isShared: boolean): Promise<Session> {
    const readAt = performance.now();
    const { dialect, searchPath } = await this.reader.session(ask);
    const session = this.sessionOf(dialect, searchPath);
    // Not `>`: the first reading must count even if it is already out of date.
    if (isShared && readAt >= this.sessionReadAt) Object.assign(this, { session, sessionReadAt: readAt });
    return session;
  }

  /** Gives an entry for each name, by its key. */
  async read(ask: Ask, names: readonly TableName[], dialect: Dialect, isShared: boolean): Promise<Reading> {
    const reading: Reading = new Map();
    for (let at = 0; at < names.length; at += BATCH) {
      const batch = names.slice(at, at + BATCH);
      const readAt = performance.now();
      const tables = await this.reader.describe(ask, batch, dialect);
      const found = new Map(tables.map((table) => [keyOf(comparable(table, dialect)), table]));
      for (const name of batch) {
        const entry = this.store.entryFor(name, found.get(keyOf(name)), readAt);
        reading.set(keyOf(name), entry);
        if (isShared) this.store.put(name, entry);
      }
    }
    return reading;
  }

  readOnPrimary(names: readonly TableName[], dialect: Dialect): Promise<Reading> {
    return this.source.onPrimary((ask) => this.read(ask, names, dialect, true));
  }

  /** Reads every table, for the report and for `explain()`. No statement waits for this. */
  async survey(ask: Ask, hasUsualSession: boolean): Promise<void> {
    const readAt = performance.now();
    const own = await this.readSession(ask, hasUsualSession);
    const { dialect } = own;
    const searchPath = this.session.searchPath.concat(own.searchPath);
    const inUse = new Set([...searchPath, ...this.store.tables().map((table) => table.schema)]);
    const names = (await this.reader.list(ask, [...inUse])).map((name) => comparable(name, dialect));
    await this.read(ask, names, dialect, true);
    const schemas = [...searchPath.map((schema) => comparable({ schema, name: '' }, dialect)), ...names];
    this.store.complete(new Set(schemas.map(({ schema }) => schema)), new Set(names.map(keyOf)), readAt);
    this.surveyedAt = Math.max(this.surveyedAt, readAt);
  }

  refreshInBackground(names: readonly TableName[]): void {
    for (const name of names) this.due.set(keyOf(name), name);
    if (this.isRefreshing) return;
    this.isRefreshing = true;
    const refresh = (): Promise<void> => this.source.onPrimary((ask, isUsual) => this.refresh(ask, isUsual));
    detached(() => withDeadline(refresh(), SILENCE_MS))
      .catch((error: unknown) => {
        this.due.clear();
        log('debug', `The catalog was not refreshed: ${messageOf(error)}`);
      })
      .finally(() => (this.isRefreshing = false));
  }

  private async refresh(ask: Ask, hasUsualSession: boolean): Promise<void> {
    if (hasUsualSession && this.sessionAge > 1) await this.readSession(ask, true);
    const names = [...this.due.values()].filter((name) => this.ageOf(this.last(name).readAt) > 1);
    this.due = new Map();
    await this.read(ask, names, this.session.dialect, true);
  }
}

function lastRead(shared: SharedCatalog): LastRead {
  const knowledge: Knowledge = {
    table: (name) => shared.last(name).table,
    checkAbsence: () => undefined,
    tryColumn: () => undefined,
  };
  return {
    get session() {
      return shared.session;
    },
    ready: () => undefined,
    holds: ({ answers }) => [...answers.values()].every(({ name, table }) => knowledge.table(name) === table),
    consult: (question) => question(new Catalog(shared.session, knowledge)),
  };
}
