import type { QueryRunner } from 'typeorm';
import type { CatalogAccess } from '../../catalog/access';
import { type Catalog, candidatesOf, type Session } from '../../catalog/catalog';
import { keyOf, type TableName } from '../../catalog/table';
import type { Facts } from '../../pipeline/facts';
import type { SessionChange } from '../../sql/session-change';
import { DataGuardError } from '../../support/data-guard.error';
import { withDeadline } from '../../support/deadline';
import type { Ask, CatalogReader } from '../drivers/catalog-reader';
import { CatalogLookup, type Witness } from './lookup';
import type { CatalogWork, Reading, SharedCatalog } from './shared-catalog';
import type { Entry } from './store';

export interface Line {
  readonly runner: QueryRunner;
  /** Other callers would not see what it sees. */
  readonly isIsolated: boolean;
  /** Its open transaction has changed the schema. */
  readonly changedSchema: boolean;
  readonly isReplica: boolean;
  /** Connects the runner for the current caller, whose time may run out, or else for all. */
  connect(isTimed?: boolean): Promise<unknown>;
  /** The runner must be connected. */
  ask(sql: string, parameters?: unknown[]): Promise<unknown[]>;
}

/** The native connections whose session a statement has changed for good, and the catalogs that have such. */
const changedConnections = new WeakSet<object>();
const withChangedConnections = new WeakSet<SharedCatalog>();

const PATIENCE_MS = 1000;

/** The catalog as one query runner sees it: the shared one, and what holds for its connection or transaction alone. */
export class RunnerCatalog implements CatalogAccess, Witness {
  private own?: { session?: Session; tables: Reading; unlisted: Set<string> };
  private hasLocalSession = false;

  constructor(
    private readonly shared: SharedCatalog,
    private readonly line: Line,
  ) {}

  get reader(): CatalogReader {
    return this.shared.reader;
  }

  get ask(): Ask {
    return async <T>(sql: string, parameters?: unknown[]) => {
      await this.connect();
      return this.line.ask(sql, parameters) as Promise<T[]>;
    };
  }

  get session(): Session {
    return this.own?.session ?? this.shared.session;
  }

  get unlisted(): Set<string> {
    return this.kept.unlisted;
  }

  private get kept(): NonNullable<RunnerCatalog['own']> {
    return (this.own ??= { tables: new Map(), unlisted: new Set() });
  }

  private get connection(): object | undefined {
    return (this.line.runner as { databaseConnection?: object }).databaseConnection;
  }

  /** Whether the connection has the settings that it started with. Until there is one, that may not be known. */
  get hasUsualSession(): boolean {
    if (this.hasLocalSession || this.line.changedSchema) return false;
    if (!withChangedConnections.has(this.shared)) return true;
    return this.connection !== undefined && !changedConnections.has(this.connection);
  }

  /** The search path of the statement that has just run: `usual`, its own, or undefined if it was never read. */
  get searchPathInUse(): readonly string[] | 'usual' | undefined {
    return this.own?.session?.searchPath ?? (this.hasUsualSession ? 'usual' : undefined);
  }

  private get sharesReadings(): boolean {
    return !this.line.isIsolated && !this.line.isReplica;
  }

  ready(): Promise<void> | undefined {
    if (this.own?.session) return undefined;
    const age = this.hasUsualSession ? this.shared.sessionAge : Infinity;
    // A reading would take the transaction's snapshot, after which PostgreSQL refuses SET TRANSACTION.
    if (age === Infinity || (age > 2 && !this.line.isIsolated)) return this.readSession();
    if (age > 1) this.shared.refreshInBackground([]);
    return undefined;
  }

  private async readSession(): Promise<void> {
    await this.connect();
    const isUsual = this.hasUsualSession;
    if (isUsual && this.shared.sessionAge <= 2) return;
    if (isUsual && this.sharesReadings) return void (await this.shared.readSession(this.ask, true));
    if (isUsual) this.shared.refreshInBackground([]);
    await this.readOwnSession();
  }

  async readOwnSession(): Promise<void> {
    // If a statement changes the session meanwhile, the reading is dropped with the rest.
    const { kept } = this;
    kept.session = await this.shared.readSession(this.ask, false);
  }

  usable(name: TableName): Entry | undefined {
    const entry = this.line.changedSchema ? undefined : this.shared.usable(name);
    const own = this.own?.tables.get(keyOf(name));
    return own && this.shared.ageOf(own.readAt) <= 2 && (!entry || own.readAt > entry.readAt) ? own : entry;
  }

  last(name: TableName): Entry {
    return this.shared.last(name);
  }

  holds({ session, answers }: Catalog): boolean {
    if (session !== this.session) return false;
    for (const { name, table } of answers.values()) {
      const entry = this.usable(name);
      if (!entry || entry.table !== table) return false;
    }
    return true;
  }

  consult<T>(question: (catalog: Catalog) => T): T | Promise<T> {
    const lookup = new CatalogLookup(this, question);
    return this.ready()?.then(() => lookup.answer()) ?? lookup.answer();
  }

  private async connect(): Promise<void> {
    // A released runner would take a connection and never give it back. Asking it gives TypeORM's own error.
    if (!this.line.runner.isReleased) await this.line.connect();
  }

  /** Lets the shared catalog use this runner's connection. */
  async lend<T>(work: CatalogWork<T>): Promise<T> {
    await this.line.connect(false);
    return work(this.ask, this.hasUsualSession);
  }

  async prepareToRead(): Promise<void> {
    if (!this.line.isReplica) await this.connect();
  }

  async read(names: readonly TableName[], onOwnConnection: boolean): Promise<Reading> {
    const { shared, line } = this;
    const { dialect } = this.session;
    if (line.isReplica && !onOwnConnection) return this.readForReplica(names);
    if (this.sharesReadings) return shared.read(this.ask, names, dialect, true);
    const { tables } = this.kept;
    const reading = await shared.read(this.ask, names, dialect, false);
    if (line.isIsolated) for (const [key, entry] of reading) tables.set(key, entry);
    if (!line.changedSchema) shared.refreshInBackground(names);
    return reading;
  }

  /**
   * The primary may be down, or its connections may all be held by callers who wait for this read. The replica may
   * then answer, as long as it contradicts nothing that the primary has said.
   */
  private async readForReplica(names: readonly TableName[]): Promise<Reading> {
    const { shared } = this;
    const { dialect } = this.session;
    const inTime = await withDeadline(shared.readOnPrimary(names, dialect), PATIENCE_MS).catch(() => undefined);
    if (inTime) return inTime;
    const reading = await shared.read(this.ask, names, dialect, false);
    const differing = names.find((name) => {
      const { table } = shared.last(name);
      return table && table !== reading.get(keyOf(name))?.table;
    });
    if (!differing) return reading;
    throw new DataGuardError(
      'TABLE_NOT_KNOWN',
      `Table "${differing.name}" is not the same on the replica as it was on the primary, which does not answer. Try again.`,
    );
  }

  /** Notes a statement that may have made the runner's own knowledge wrong. */
  forget(change?: SessionChange, endsTransaction = false): void {
    this.own = undefined;
    if (change === 'lasting' && this.connection) {
      changedConnections.add(this.connection);
      withChangedConnections.add(this.shared);
    }
    this.hasLocalSession = !endsTransaction && (this.hasLocalSession || change === 'local');
  }

  /** Reads what a change of the schema has touched, for `explain()` and the report, which cannot wait. */
  async reread(reshaped: NonNullable<Facts['reshapes']>): Promise<void> {
    await this.connect();
    if (!this.sharesReadings) return;
    if (reshaped === 'any') return this.shared.survey(this.ask, this.hasUsualSession);
    await this.ready();
    const { dialect, searchPath } = this.session;
    const names = reshaped.flatMap((path) => candidatesOf(path, dialect, searchPath));
    await this.read([...new Map(names.map((name) => [keyOf(name), name])).values()], true);
  }
}
