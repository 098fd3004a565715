import type { DataSource, EntityManager, QueryRunner } from 'typeorm';
import { currentRules, detached, during, within } from '../context/frames';
import { EVERYTHING } from '../guards/cache/store';
import { builderGuard } from './builders/builders';
import type { Builder } from './builders/internals';
import { override } from './hooks';
import { managerGuard } from './manager';
import { guardResultCache } from './result-cache';
import { guardRunner, SILENT } from './runner';
import { Source } from './source';
import { GuardSubscriber } from './subscriber';

const SCHEMA_WORK = [
  'initialize',
  'synchronize',
  'dropDatabase',
  'runMigrations',
  'undoLastMigration',
  'showMigrations',
];

const sources = new WeakMap<DataSource, Source>();

/** Schema work is exempt by the call that does it, never by the look of its SQL. */
function exempt(source: Source, target: object, name: string): void {
  override(target, name, async (_self, proceed) => {
    if (currentRules().silent) return proceed();
    let result: unknown;
    try {
      result = await during(SILENT, proceed as () => Promise<unknown>);
    } finally {
      source.catalog.invalidate();
      await source.runtime.cache?.invalidate([EVERYTHING]);
    }
    await source.reload();
    return result;
  });
}

function hookDriver(source: Source): void {
  const { driver } = source.dataSource;
  override(driver, 'createQueryRunner', (_self, proceed) => guardRunner(source, proceed() as QueryRunner));
  for (const runner of (driver as { connectedQueryRunners?: QueryRunner[] }).connectedQueryRunners ?? [])
    guardRunner(source, runner);
  if (source.driver.sharesConnection) driver.createQueryRunner('master');
  for (const name of ['obtainMasterConnection', 'obtainSlaveConnection'])
    override(driver, name, (_self, proceed) => {
      source.driver.beforeConnect?.();
      return detached(proceed);
    });
  override(driver, 'createSchemaBuilder', (_self, proceed) => {
    const builder = proceed() as object;
    for (const name of ['build', 'log']) exempt(source, builder, name);
    return builder;
  });
}

function hookDataSource(source: Source): void {
  const { dataSource } = source;
  const guardBuilder = builderGuard(source);
  const guardManager = managerGuard(source);
  const subscriber = new GuardSubscriber(source);
  override(dataSource, 'createQueryBuilder', (_self, proceed) => guardBuilder(proceed() as Builder));
  override(dataSource, 'createEntityManager', (_self, proceed) => guardManager(proceed() as EntityManager));
  guardManager(dataSource.manager);
  override(dataSource.relationLoader, 'load', (_self, proceed) =>
    within({ origin: currentRules().origin ?? 'relation' }, proceed),
  );
  for (const name of SCHEMA_WORK) exempt(source, dataSource, name);

  // Building the metadata replaces the subscribers.
  dataSource.subscribers.push(subscriber);
  override(dataSource, 'buildMetadatas', async (_self, proceed) => {
    await proceed();
    dataSource.subscribers.push(subscriber);
  });
  guardResultCache(source);
  override(dataSource, 'setOptions', (_self, proceed) => {
    proceed();
    guardResultCache(source);
    return dataSource;
  });
}

/** Puts the hooks on this one instance, once. The caller must `join` a new source before anything else runs. */
export function install(dataSource: DataSource): Source {
  let source = sources.get(dataSource);
  if (!source) {
    source = new Source(dataSource);
    hookDriver(source);
    hookDataSource(source);
    sources.set(dataSource, source);
  }
  return source;
}
