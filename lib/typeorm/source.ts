import { randomUUID } from 'node:crypto';
import type { DataSource, QueryRunner } from 'typeorm';
import { currentRules } from '../context/frames';
import type { Rules } from '../context/rules';
import type { TableTarget } from '../context/table-target';
import type { Channel } from '../engine/channel';
import { Dispatcher } from '../engine/dispatcher';
import type { Runtime } from '../engine/runtime';
import type { Call, Mapping } from '../pipeline/call';
import { untraced } from '../support/tracing';
import type { RunnerCatalog } from './catalog/runner-catalog';
import { type Errand, SharedCatalog } from './catalog/shared-catalog';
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
  readonly catalog: SharedCatalog;
  readonly mapping: Mapping;
  runtime!: Runtime;
  dispatcher!: Dispatcher;
  name = 'default';
  private siblings: readonly Source[] = [];

  constructor(readonly dataSource: DataSource) {
    this.driver = driverFor(dataSource);
    this.catalog = new SharedCatalog({
      reader: this.driver.catalog,
      dialect: this.driver.dialect,
      refreshMs: () => this.runtime.settings.catalog?.refreshMs ?? Number.MAX_SAFE_INTEGER,
      onPrimary: (work) => this.onPrimary(work),
    });
    this.mapping = mappingOf(dataSource, {
      timeParameter: (time) => this.driver.timeParameter(time),
      isTableName: (name) => this.catalog.named(name).length > 0,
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

  /** For after a change that no statement showed. */
  async reload(): Promise<void> {
    this.catalog.invalidate();
    if (this.dataSource.isInitialized) await this.onPrimary((ask, isUsual) => this.catalog.survey(ask, isUsual));
  }

  private onPrimary<T>(work: Errand<T>): Promise<T> {
    return untraced(() => this.withChannel((channel) => (channel.catalog as RunnerCatalog).lend(work)));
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
    if (metadataOf(this.dataSource, target)) return true;
    if (typeof target !== 'string') return false;
    const namesakes = [target, target.slice(target.indexOf('.') + 1)].flatMap((name) => this.catalog.named(name));
    return (
      Object.hasOwn(this.runtime.settings.tableNames || {}, target) ||
      this.catalog.asLastRead.consult((catalog) => namesakes.some((table) => catalog.isCalled(table, target)))
    );
  }
}
