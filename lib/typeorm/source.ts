import { randomUUID } from 'node:crypto';
import type { DataSource, QueryRunner } from 'typeorm';
import type { Catalog } from '../catalog/catalog';
import { currentRules, detached } from '../context/frames';
import type { Rules } from '../context/rules';
import type { TableTarget } from '../context/table-target';
import type { Channel } from '../engine/channel';
import { Dispatcher } from '../engine/dispatcher';
import type { Runtime } from '../engine/runtime';
import type { Call, Mapping } from '../pipeline/call';
import { log, messageOf } from '../support/log';
import { CatalogStore } from './catalog-store';
import type { Driver } from './drivers/driver';
import { driverFor } from './drivers/drivers';
import { mappingOf, metadataOf } from './mapping';

/** A runner is made for each statement, which would keep a WeakMap busy, so its channel is a property. */
export const CHANNEL = Symbol('channel');
export type GuardedRunner = QueryRunner & { [CHANNEL]?: Channel };

/** Where the data source connects to, and as whom. It is only ever hashed. */
function databaseIdOf({ options }: DataSource): string {
  const { url, host, port, socketPath, database, schema, username, extra, replication } = options as unknown as Record<
    string,
    unknown
  >;
  if (options.type === 'sqljs' || database === ':memory:' || database === '') return randomUUID();
  const plain = Object.entries(extra ?? {}).filter(([, value]) => typeof value === 'string');
  return JSON.stringify([options.type, url, host, port, socketPath, database, schema, username, plain, replication]);
}

/** One guarded data source. */
export class Source {
  readonly driver: Driver;
  readonly catalogs: CatalogStore;
  readonly mapping: Mapping;
  runtime!: Runtime;
  dispatcher!: Dispatcher;
  name = 'default';
  private siblings: readonly Source[] = [];
  private isRefreshing = false;

  constructor(readonly dataSource: DataSource) {
    this.driver = driverFor(dataSource);
    this.catalogs = new CatalogStore(this.driver);
    this.mapping = mappingOf(dataSource, {
      timeParameter: (time) => this.driver.timeParameter(time),
      existsAnywhere: (target) => this.siblings.some((source) => source.has(target)),
    });
  }

  /** `siblings` are all the sources of the guard, this one too. */
  join(runtime: Runtime, siblings: readonly Source[]): void {
    this.runtime = runtime;
    this.siblings = siblings;
    this.dispatcher = new Dispatcher(runtime, databaseIdOf(this.dataSource));
  }

  call(rules: Rules = currentRules()): Call {
    return { rules, settings: this.runtime.settings, mapping: this.mapping };
  }

  channelOf(runner: QueryRunner): Channel {
    return (runner as GuardedRunner)[CHANNEL] as Channel;
  }

  /** The catalog, unless it is known to be wrong or is twice as old as it should be. */
  usableCatalog(): Catalog | undefined {
    const { age, latest } = this.catalogs;
    const refreshMs = this.runtime.settings.catalog?.refreshMs ?? Number.MAX_SAFE_INTEGER;
    if (age <= refreshMs) return latest;
    if (age > 2 * refreshMs) return undefined;
    this.refreshInBackground();
    return latest;
  }

  refreshInBackground(): void {
    if (this.isRefreshing) return;
    this.isRefreshing = true;
    detached(() => this.withChannel((channel) => channel.loadCatalog()))
      .catch((error: unknown) => log('debug', `The catalog was not refreshed: ${messageOf(error)}`))
      .finally(() => (this.isRefreshing = false));
  }

  /** For after a change that no statement showed. */
  async reload(): Promise<void> {
    this.catalogs.invalidate();
    if (this.dataSource.isInitialized) await this.withChannel((channel) => channel.loadCatalog());
  }

  async withChannel<T>(work: (channel: Channel) => T | Promise<T>): Promise<T> {
    const runner = this.dataSource.createQueryRunner('master');
    try {
      return await work(this.channelOf(runner));
    } finally {
      await runner.release();
    }
  }

  private has(target: TableTarget): boolean {
    const catalog = this.catalogs.latest;
    if (metadataOf(this.dataSource, target)) return true;
    if (typeof target !== 'string') return false;
    return (
      Object.hasOwn(this.runtime.settings.tableNames || {}, target) ||
      !!catalog?.tables.some((table) => catalog.isCalled(table, target))
    );
  }
}
