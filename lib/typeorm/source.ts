import { randomUUID } from 'node:crypto';
import type { DataSource, EntitySubscriberInterface, QueryRunner } from 'typeorm';
import { configuredColumn } from '../catalog/table';
import type { Context } from '../context/context';
import { currentContext } from '../context/frames';
import type { TableTarget } from '../context/table-target';
import { Caching } from '../features/cache/cache.feature';
import { Uncommitted } from '../features/optimistic-lock/typeorm/uncommitted';
import { EntityStamps } from '../features/row-filter/typeorm/stamps';
import { Provenance } from '../features/row-filter/typeorm/viewers';
import type { Call, Mapping } from '../pipeline/call';
import type { CallKind } from '../pipeline/call-sites';
import type { Channel } from '../pipeline/channel';
import { Runner } from '../pipeline/runner';
import type { Runtime } from '../pipeline/runtime';
import { activeTraceparent, untraced } from '../support/tracing';
import type { RunnerCatalog } from './catalog/runner-catalog';
import { type CatalogWork, SharedCatalog } from './catalog/shared-catalog';
import type { Driver } from './drivers/driver';
import { driverFor } from './drivers/drivers';
import { mappingOf, metadataOf } from './entities/mapping';
import { relationsOf } from './entities/relations';
import { PinnedHooks } from './pinned-hooks';
import type { PreAttachSaves } from './pre-attach/saves';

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
  /** The hooks without which a read or a save would go wrong silently. */
  readonly hooks = new PinnedHooks();
  readonly provenance = new Provenance();
  readonly uncommitted = new Uncommitted();
  readonly stamps = new EntityStamps(this);
  preAttachSaves!: PreAttachSaves;
  /** Guards a manager, a runner or a builder, and gives whether the object is one. */
  adopt!: (made: object) => boolean;
  subscriber?: EntitySubscriberInterface;
  runtime!: Runtime;
  caching!: Caching;
  databaseId!: string;
  name = 'default';
  /** The driver is closing its pools, and waits for every runner's release. */
  isClosing = false;
  private current?: Runner;
  siblings = new Set<Source>();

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
      relationsOf: (table) => relationsOf(dataSource, table),
      existsAnywhere: (target) => [...this.siblings].some((source) => source.has(target)),
      isColumnAnywhere: (name) => [...this.siblings].some((source) => source.mayHaveColumn(name)),
    });
  }

  /** `siblings` are all the sources of the guard, this one too. */
  join(runtime: Runtime, siblings: Set<Source>): void {
    this.runtime = runtime;
    this.siblings = siblings.add(this);
    this.caching = runtime.keep(Caching);
    this.databaseId = databaseIdOf(this.dataSource);
  }

  /** A new one, with no plans, after each change of the settings. */
  get runner(): Runner {
    const { hooks } = this.runtime;
    return this.current?.hooks === hooks ? this.current : (this.current = new Runner(hooks));
  }

  /** For after the entities have changed, whose relations a plan may rest on. */
  dropPlans(): void {
    this.current = undefined;
  }

  /** A guard must not keep every data source that was ever made for a request. */
  leave(): void {
    this.siblings.delete(this);
  }

  /** Puts back what other code has displaced, and names it. */
  restoreHooks(): string | undefined {
    const { subscriber, dataSource } = this;
    const restored = this.hooks.restore();
    if (!subscriber || dataSource.subscribers.includes(subscriber)) return restored;
    dataSource.subscribers.push(subscriber);
    return 'the list of subscribers';
  }

  call({ who, rules, purpose } = currentContext()): Call {
    const { settings, listeners } = this.runtime;
    const traceparent = settings.marking?.traceparent ? activeTraceparent() : undefined;
    return {
      who,
      rules,
      purpose,
      settings,
      listeners,
      runner: this.runner,
      mapping: this.mapping,
      traceparent,
      slot: undefined,
      waitedMs: 0,
    };
  }

  /** The call, with the place where the application has entered the ORM. */
  enter(context: Context, kind: CallKind, subject: string): Call {
    const { who, rules, purpose } = context;
    const callSite = this.runtime.callSites.enter(context, kind, subject);
    return this.call(
      callSite === purpose.callSite ? context : { who, rules, purpose: Object.assign({}, purpose, { callSite }) },
    );
  }

  channelOf(runner: QueryRunner): Channel {
    return (runner as GuardedRunner)[CHANNEL] as Channel;
  }

  /** For after a change that no statement showed. */
  async reload(): Promise<void> {
    this.catalog.invalidate();
    if (!this.dataSource.isInitialized) return;
    this.siblings.add(this);
    await this.onPrimary((ask, isUsual) => this.catalog.survey(ask, isUsual));
  }

  private onPrimary<T>(work: CatalogWork<T>): Promise<T> {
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

  private mayHaveColumn(name: string): boolean {
    const { catalog } = this;
    if (!catalog.wasSurveyed) return true;
    return catalog.asLastRead.consult((known) =>
      catalog.tables().some((table) => configuredColumn(table, name) ?? known.mayHide(table, name)),
    );
  }

  has(target: TableTarget): boolean {
    if (metadataOf(this.dataSource, target)) return true;
    if (typeof target !== 'string') return false;
    const namesakes = [target, target.slice(target.indexOf('.') + 1)].flatMap((name) => this.catalog.named(name));
    return (
      Object.hasOwn(this.runtime.settings.tableNames || {}, target) ||
      this.catalog.asLastRead.consult((catalog) => namesakes.some((table) => catalog.isCalled(table, target)))
    );
  }
}
