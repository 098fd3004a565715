import { randomUUID } from 'node:crypto';
import type { DataSource, EntitySubscriberInterface, QueryRunner } from 'typeorm';
import type { CatalogAccess } from '../catalog/catalog';
import { configuredColumn } from '../catalog/table';
import type { Context } from '../context/context';
import { currentContext } from '../context/frames';
import type { TableTarget } from '../context/table-target';
import type { Settings } from '../options/schema';
import type { Call, Mapping } from '../pipeline/call';
import type { CallKind } from '../pipeline/call-sites';
import type { WrittenTable } from '../pipeline/facts';
import { Runner } from '../pipeline/runner';
import type { Runtime } from '../pipeline/runtime';
import { forAll } from '../support/async';
import { type ByName, byName } from '../support/by-name';
import { DataGuardError } from '../support/data-guard.error';
import { activeTraceparent, untraced } from '../support/tracing';
import type { Restore } from '../support/wrap';
import { type CatalogWork, SharedCatalog } from './catalog/shared-catalog';
import type { Driver, DriverFactory } from './drivers/driver';
import { mysqlDriver } from './drivers/mysql.driver';
import { postgresDriver } from './drivers/postgres.driver';
import { betterSqliteDriver, sqljsDriver } from './drivers/sqlite.driver';
import { mappingOf, metadataOf } from './entities/mapping';
import { modelsIn } from './entities/models';
import { relationsOf } from './entities/relations';
import type { OrmHooks } from './hooks';
import type { PreAttachSaves } from './pre-attach/saves';
import type { RunnerChannel } from './runner/runner-channel';
import { newMemo } from './shortcuts/memo';

/** A runner is made for each statement, which would keep a WeakMap busy, so its channel is a property. */
export const CHANNEL = Symbol('channel');
export type GuardedRunner = QueryRunner & { [CHANNEL]?: RunnerChannel };

export const channelOf = (runner: GuardedRunner): RunnerChannel => runner[CHANNEL] as RunnerChannel;

const DRIVERS = new Map<string, DriverFactory>([
  ['postgres', postgresDriver],
  ['mysql', mysqlDriver],
  ['mariadb', mysqlDriver],
  ['better-sqlite3', betterSqliteDriver],
  ['sqljs', sqljsDriver],
]);

function driverFor(dataSource: DataSource): Driver {
  const { type } = dataSource.options;
  const factory = DRIVERS.get(type);
  if (factory) return factory(dataSource);
  throw new DataGuardError(
    'UNSUPPORTED_DRIVER',
    `The driver "${type}" cannot be guarded. Use one of ${[...DRIVERS.keys()].join(', ')}.`,
  );
}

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
  /** Those of every feature, idle or not. */
  readonly allHooks: ByName<OrmHooks>;
  /** What TypeORM's builders have written, by all that it depends on. */
  readonly texts = newMemo<string>(({ length }) => length);
  preAttachSaves!: PreAttachSaves;
  /** Guards a manager, a runner or a builder, and gives whether the object is one. */
  adopt!: (made: object) => boolean;
  subscriber?: EntitySubscriberInterface;
  databaseId!: string;
  name = 'default';
  /** The driver is closing its pools, and waits for every runner's release. */
  isClosing = false;
  private current?: Runner;
  private readonly ofFeatures: readonly OrmHooks[];
  private active?: { settings: Settings; hooks: ByName<OrmHooks> };
  siblings = new Set<Source>();
  private readonly pins: Restore[] = [];
  private readonly kept = new Map<unknown, object>();

  constructor(
    readonly dataSource: DataSource,
    public runtime: Runtime,
  ) {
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
      ...modelsIn(dataSource),
      relationsOf: (table) => relationsOf(dataSource, table),
      existsAnywhere: (target) => [...this.siblings].some((source) => source.has(target)),
      isColumnAnywhere: (name) => [...this.siblings].some((source) => source.mayHaveColumn(name)),
    });
    this.ofFeatures = runtime.features
      .flatMap((feature) => feature.typeorm?.(this) ?? [])
      .map((hooks) => ((hooks.read ?? hooks.write) ? { needsBuilder: () => true, ...hooks } : hooks));
    this.allHooks = byName(this.ofFeatures);
  }

  /** `siblings` are all the sources of the guard, this one too. */
  join(runtime: Runtime, siblings: Set<Source>): void {
    if (siblings !== this.siblings) this.databaseId = databaseIdOf(this.dataSource);
    this.runtime = runtime;
    this.siblings = siblings.add(this);
  }

  /** Gives the data source's one instance of a class. */
  keep<T extends object>(type: new (source: Source) => T): T {
    if (!this.kept.has(type)) this.kept.set(type, new type(this));
    return this.kept.get(type) as T;
  }

  /** A new one, with no plans, after each change of the settings. */
  get runner(): Runner {
    const { hooks } = this.runtime;
    return this.current?.hooks === hooks ? this.current : (this.current = new Runner(hooks));
  }

  /** Those of the features that have work under the present settings. */
  get hooks(): ByName<OrmHooks> {
    const { settings } = this.runtime;
    if (this.active?.settings !== settings)
      this.active = { settings, hooks: byName(this.ofFeatures.filter((each) => !each.isIdle?.(settings))) };
    return this.active.hooks;
  }

  /** Where one connection serves every caller. */
  get sharedChannel(): RunnerChannel {
    return channelOf(this.dataSource.driver.createQueryRunner('master'));
  }

  /** For after the entities have changed, whose relations a plan may rest on. */
  dropPlans(): void {
    this.current = undefined;
  }

  /** A guard must not keep every data source that was ever made for a request. */
  leave(): void {
    this.siblings.delete(this);
  }

  /** For the overrides without which a read or a save would go wrong silently. */
  pin(restores: readonly Restore[]): void {
    this.pins.push(...restores);
  }

  /** Puts back what other code has displaced, and names it. */
  restoreHooks(): string | undefined {
    const { subscriber, dataSource } = this;
    let restored: string | undefined;
    for (const restore of this.pins) restored = restore() ?? restored;
    if (!subscriber || dataSource.subscribers.includes(subscriber)) return restored;
    dataSource.subscribers.push(subscriber);
    return 'the list of subscribers';
  }

  call({ who, rules, purpose } = currentContext()): Call {
    const { runtime } = this;
    const { settings, listeners } = runtime;
    const traceparent = runtime.needs.has('traceparent') ? activeTraceparent() : undefined;
    return {
      who,
      rules,
      purpose,
      runtime,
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

  /** A call of no one's, for questions about tables. Guards that are observed count as on. */
  surveyCall(settings = this.runtime.intended): Call {
    return { ...this.call({ who: {}, rules: {}, purpose: {} }), settings, isSurvey: true };
  }

  /** Tells the features of writes. Without `writes`, anything may have changed. */
  written(writes: readonly WrittenTable[] | undefined, catalog: CatalogAccess): Promise<void> | undefined {
    return forAll(this.runtime.each.written, writes, catalog);
  }

  /** Throws if the options do not fit the tables. */
  check(): void {
    for (const check of this.allHooks.check ?? []) check();
  }

  async started(): Promise<void> {
    for (const started of this.allHooks.started ?? []) await started();
  }

  /** For after a change that no statement showed. */
  async reload(): Promise<void> {
    this.catalog.invalidate();
    if (!this.dataSource.isInitialized) return;
    this.siblings.add(this);
    await this.onPrimary((ask, isUsual) => this.catalog.survey(ask, isUsual));
  }

  private onPrimary<T>(work: CatalogWork<T>): Promise<T> {
    return untraced(() => this.withChannel((channel) => channel.catalog.lend(work)));
  }

  async withChannel<T>(work: (channel: RunnerChannel) => T | Promise<T>): Promise<T> {
    const runner = this.dataSource.createQueryRunner('master');
    try {
      return await work(channelOf(runner));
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
    return this.catalog.asLastRead.consult((catalog) => namesakes.some((table) => catalog.isCalled(table, target)));
  }
}
