import type { QueryRunner } from 'typeorm';
import type { Catalog } from '../catalog/catalog';
import type { Channel, Delivery } from '../engine/channel';
import type { Facts, WrittenTable } from '../pipeline/facts';
import type { CatalogMiss } from '../pipeline/planner';
import type { Result, SqlAndParameters } from '../pipeline/result';
import type { Dialect } from '../sql/dialect';
import type { Ask, RunQuery } from './drivers/driver';
import type { Source } from './source';

/** What an open transaction has done, that others must learn of when it ends. */
interface Transaction {
  /** Undefined once it may have written anywhere. */
  writes: Set<WrittenTable> | undefined;
  changedSchema: boolean;
  catalog?: Catalog;
}

const begin = (): Transaction => ({ writes: new Set(), changedSchema: false });

/** Holds the state of the runner's transaction, and nothing of any request. */
export class RunnerChannel implements Channel {
  /** The runner's methods from before it was guarded. */
  readonly run: RunQuery;
  readonly openStream: QueryRunner['stream'];
  private transaction?: Transaction;
  private sent = 0;

  constructor(
    readonly source: Source,
    readonly runner: QueryRunner,
  ) {
    const methods: { query: unknown; stream: QueryRunner['stream'] } = runner;
    this.run = methods.query as RunQuery;
    this.openStream = methods.stream;
    if (runner.isTransactionActive) this.transaction = { writes: undefined, changedSchema: false };
  }

  get dialect(): Dialect {
    return this.source.catalogs.dialect;
  }

  get inTransaction(): boolean {
    return this.runner.isTransactionActive || this.transaction !== undefined;
  }

  get isConnected(): boolean {
    return (
      !this.runner.isReleased &&
      (this.runner as { databaseConnectionPromise?: unknown }).databaseConnectionPromise !== undefined
    );
  }

  get catalog(): Catalog | undefined {
    const { transaction } = this;
    return transaction?.changedSchema ? transaction.catalog : (this.source.usableCatalog() ?? transaction?.catalog);
  }

  async loadCatalog(miss?: CatalogMiss): Promise<Catalog> {
    const { catalogs, driver } = this.source;
    const ask: Ask = async <T>(sql: string, parameters?: unknown[]) =>
      (await this.run.call(this.runner, sql, parameters, true)).records as T[];
    // The connection comes first. Waiting for another caller's reading without one could starve a small pool.
    await this.runner.connect();
    catalogs.addSchemas(miss?.schemas ?? []);
    const { transaction } = this;
    if (!transaction || (driver.sharesConnection && !transaction.changedSchema))
      return miss ? catalogs.loadFresh(ask) : catalogs.load(ask);
    transaction.catalog = await catalogs.loadPrivate(ask, miss !== undefined);
    if (!transaction.changedSchema) this.source.refreshInBackground();
    return transaction.catalog;
  }

  normalise(statement: SqlAndParameters): SqlAndParameters {
    return this.source.driver.normalise?.(statement, this.dialect) ?? statement;
  }

  send(delivery: Delivery): Promise<Result> {
    const { runner, run, inTransaction } = this;
    // A connection that was in use before may hold locks, variables or temporary tables.
    const wasUnused = !this.isConnected;
    const turn = ++this.sent;
    const isDisposable = (): boolean => wasUnused && this.sent === turn && !this.inTransaction;
    return this.source.driver.send({ runner, run, inTransaction, isDisposable }, delivery);
  }

  settle(facts: Facts | undefined, succeeded: boolean): Promise<void> | undefined {
    if (facts?.isRead && facts.writes) return undefined;
    if (facts?.transaction === 'begin' && succeeded) this.transaction ??= begin();
    const changesSchema = facts?.changesSchema ?? true;
    const { transaction } = this;
    // A write that failed may still have been applied, if only its answer was lost.
    if (!transaction) return this.publish(facts?.writes, changesSchema);

    if (!facts?.writes || (transaction.writes?.size ?? 0) > 1000) transaction.writes = undefined;
    for (const write of facts?.writes ?? []) transaction.writes?.add(write);
    if (changesSchema) Object.assign(transaction, { changedSchema: true, catalog: undefined });
    if (facts?.kind === 'transaction') transaction.catalog = undefined;
    // MySQL commits at DDL, so others hear of it now as well.
    if (changesSchema) this.source.catalogs.invalidate();
    if (facts?.transaction !== 'end') return undefined;
    if (succeeded || !this.runner.isTransactionActive) this.transaction = undefined;
    return this.publish(transaction.writes && [...transaction.writes], transaction.changedSchema);
  }

  private publish(writes: readonly WrittenTable[] | undefined, changedSchema: boolean): Promise<void> | undefined {
    const { catalogs, runtime } = this.source;
    if (writes?.length === 0 && !changedSchema) return undefined;
    const invalidating = runtime.cache?.invalidate(writes, catalogs.age === Infinity ? undefined : catalogs.latest);
    if (!changedSchema) return invalidating;
    catalogs.invalidate();
    // Read now for explain() and report(), which cannot wait. If this fails, the next statement tries again.
    const reloading = this.loadCatalog().catch(() => undefined);
    return Promise.all([invalidating, reloading]).then(() => undefined);
  }
}
