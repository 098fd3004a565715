import { candidatesOf, type Catalog, type CatalogAccess, type Session } from '../../catalog/catalog';
import { keyOf, type TableName } from '../../catalog/table';
import type { Facts } from '../../pipeline/facts';
import type { SessionChange } from '../../sql/session-change';
import { withDeadline } from '../../support/async';
import { DataGuardError } from '../../support/data-guard.error';
import type { Ask, CatalogReader } from '../drivers/catalog-reader';
import type { RunnerChannel } from '../runner/runner-channel';
import { CatalogLookup } from './lookup';
import type { CatalogWork, Reading, SharedCatalog } from './shared-catalog';
import type { Entry } from './table-store';

/** The native connections whose session a statement has changed for good, and the catalogs that have such. */
const changedConnections = new WeakSet<object>();
const withChangedConnections = new WeakSet<SharedCatalog>();

const PATIENCE_MS = 1000;

/** The catalog as one query runner sees it: the shared one, and what holds for its connection or transaction alone. */
export class RunnerCatalog implements CatalogAccess {
  private own?: { session?: Session; tables: Reading; unlisted: Set<string> };
  private hasLocalSession = false;

  constructor(
    private readonly shared: SharedCatalog,
    private readonly channel: RunnerChannel,
  ) {}

  get reader(): CatalogReader {
    return this.shared.reader;
  }

  get ask(): Ask {
    return async <T>(sql: string, parameters?: unknown[]) => {
      await this.connect();
      return this.channel.ask(sql, parameters) as Promise<T[]>;
    };
  }

  get session(): Session {
    return this.own?.session ?? this.shared.session;
  }

  /** The paths that are known to mean a temporary or a generated table here. */
  get unlisted(): Set<string> {
    return this.kept.unlisted;
  }

  private get kept(): NonNullable<RunnerCatalog['own']> {
    return (this.own ??= { tables: new Map(), unlisted: new Set() });
  }

  private get connection(): object | undefined {
    return this.channel.runner.databaseConnection;
  }

  /** Whether the connection has the settings that it started with. Until there is one, that may not be known. */
  get hasUsualSession(): boolean {
    if (this.hasLocalSession || this.channel.changedSchema) return false;
    if (!withChangedConnections.has(this.shared)) return true;
    return this.connection !== undefined && !changedConnections.has(this.connection);
  }

  /** The search path of the statement that has just run: `usual`, its own, or undefined if it was never read. */
  get searchPathInUse(): readonly string[] | 'usual' | undefined {
    return this.own?.session?.searchPath ?? (this.hasUsualSession ? 'usual' : undefined);
  }

  private get sharesReadings(): boolean {
    return !this.channel.isIsolated && !this.channel.isReplica;
  }

  ready(): Promise<void> | undefined {
    if (this.own?.session) return undefined;
    const age = this.hasUsualSession ? this.shared.sessionAge : Infinity;
    // A reading would take the transaction's snapshot, after which PostgreSQL refuses SET TRANSACTION.
    if (age === Infinity || (age > 2 && !this.channel.isIsolated)) return this.readSession();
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
    const entry = this.channel.changedSchema ? undefined : this.shared.usable(name);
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
    if (!this.channel.runner.isReleased) await this.channel.connect();
  }

  /** Lets the shared catalog use this runner's connection. */
  async lend<T>(work: CatalogWork<T>): Promise<T> {
    await this.channel.connect(false);
    return work(this.ask, this.hasUsualSession);
  }

  /** Gets the connection, if a reading will need it. */
  async prepareToRead(): Promise<void> {
    if (!this.channel.isReplica) await this.connect();
  }

  async read(names: readonly TableName[], onOwnConnection: boolean): Promise<Reading> {
    const { shared, channel } = this;
    const { dialect } = this.session;
    if (channel.isReplica && !onOwnConnection) return this.readForReplica(names);
    if (this.sharesReadings) return shared.read(this.ask, names, dialect, true);
    const { tables } = this.kept;
    const reading = await shared.read(this.ask, names, dialect, false);
    if (channel.isIsolated) for (const [key, entry] of reading) tables.set(key, entry);
    if (!channel.changedSchema) shared.refreshInBackground(names);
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
