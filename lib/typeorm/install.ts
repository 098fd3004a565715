import type { DataSource, EntityManager, QueryRunner } from 'typeorm';
import { anonymously, currentContext, during } from '../context/frames';
import { warnOfClock } from '../features/audit/typeorm/clock';
import { EVERYTHING } from '../features/cache/store';
import { checkTables } from '../features/report/typeorm/table-checks';
import { GuardSubscriber } from '../features/row-filter/typeorm/entity-events';
import { viewerOf } from '../features/row-filter/typeorm/viewers';
import { builderGuard } from './builders/builders';
import type { Builder } from './builders/internals';
import { safeToFail } from './entities/lazy-loads';
import { managerGuard } from './entities/manager';
import { isObject } from './entities/properties';
import { guardProperty, PinnedHooks } from './pinned-hooks';
import { adoptRunner, hookLogger } from './pre-attach/runners';
import { PreAttachSaves } from './pre-attach/saves';
import { guardResultCache } from './result-cache';
import { guardRunner } from './runner/runner';
import { Source } from './source';
import { SILENT, stateOf, withState } from './state';

const SCHEMA_WORK = ['synchronize', 'dropDatabase', 'runMigrations', 'undoLastMigration', 'showMigrations'];

const sources = new WeakMap<DataSource, Source>();

export const sourceOf = (dataSource: DataSource): Source | undefined => sources.get(dataSource);

/** Schema work is exempt by the call that does it, never by the look of its SQL. Without its hook it is refused. */
function exempt(source: Source, target: object, names: readonly string[], afterwards?: () => unknown): void {
  const hooks = new PinnedHooks();
  const around = async (proceed: () => unknown): Promise<unknown> => {
    if (stateOf(currentContext()).silent) return proceed();
    let result: unknown;
    try {
      result = await during(SILENT, proceed as () => Promise<unknown>);
    } finally {
      source.catalog.invalidate();
      await source.caching.cache?.invalidate([EVERYTHING]);
    }
    await source.reload();
    await afterwards?.();
    return result;
  };
  for (const name of names) hooks.pin(target, name, around);
}

/** Like TypeORM after a migration that fails, it leaves no connection to keep the process alive. */
async function enforceOrDestroy(source: Source): Promise<void> {
  try {
    checkTables(source);
  } catch (error) {
    await source.dataSource.destroy();
    throw error;
  }
}

function hookDriver(source: Source): void {
  const { dataSource } = source;
  const { driver } = dataSource;
  const [runners, others] = [new PinnedHooks(), new PinnedHooks()];
  runners.pin(driver, 'createQueryRunner', (proceed) => guardRunner(source, proceed() as QueryRunner), true);
  // Either of the two is enough for a runner to be guarded, and this one puts the other back.
  source.hooks.pin(dataSource, 'createQueryRunner', (proceed) => {
    runners.restore();
    return guardRunner(source, proceed() as QueryRunner);
  });
  for (const runner of (driver as { connectedQueryRunners?: QueryRunner[] }).connectedQueryRunners ?? [])
    source.adopt(runner);
  if (source.driver.sharesConnection) driver.createQueryRunner('master');
  for (const name of ['obtainMasterConnection', 'obtainSlaveConnection'])
    others.pin(driver, name, (proceed) => {
      source.driver.beforeConnect?.();
      return anonymously(proceed);
    });
  others.pin(driver, 'disconnect', (proceed) => {
    source.isClosing = true;
    return Promise.resolve(proceed()).finally(() => (source.isClosing = false));
  });
  others.pin(driver, 'createSchemaBuilder', (proceed) => {
    const builder = proceed() as object;
    exempt(source, builder, ['build', 'log']);
    return builder;
  });
}

function hookDataSource(source: Source): void {
  const { dataSource, hooks } = source;
  const guardBuilder = builderGuard(source);
  const guardManager = managerGuard(source);
  source.adopt = (made) => {
    if ('expressionMap' in made && 'getQuery' in made) guardBuilder(made as Builder);
    else if ('softRemove' in made && 'withRepository' in made) guardManager(made as EntityManager);
    else if ('broadcaster' in made && 'startTransaction' in made) guardRunner(source, made as QueryRunner);
    else return false;
    const { queryRunner, manager } = made as { queryRunner?: QueryRunner; manager?: EntityManager };
    if (manager) guardManager(manager);
    return !queryRunner || source.adopt(queryRunner);
  };
  source.preAttachSaves = new PreAttachSaves(source);
  source.preAttachSaves.hook();
  hooks.pin(
    dataSource,
    'createQueryBuilder',
    (proceed) => {
      source.restoreHooks();
      const builder = guardBuilder(proceed() as Builder);
      const { queryRunner } = builder as unknown as { queryRunner?: QueryRunner };
      adoptRunner(source, queryRunner);
      if (queryRunner) source.preAttachSaves.meet(queryRunner);
      return builder;
    },
    true,
  );
  hooks.pin(dataSource, 'createEntityManager', (proceed) => guardManager(proceed() as EntityManager), true);
  // typeorm-transactional has a getter here, which gives the manager of the caller's transaction.
  if (Object.getOwnPropertyDescriptor(dataSource, 'manager')?.get) guardManager(dataSource.manager);
  else guardProperty(dataSource, 'manager', guardManager);
  hooks.pin(dataSource.relationLoader, 'load', (proceed, [relation, owners]) => {
    const viewer = viewerOf(source.call());
    if (viewer) for (const owner of [owners].flat().filter(isObject)) source.provenance.addViewer(owner, viewer);
    const loading = withState({ origin: currentContext().purpose.origin ?? 'relation' }, proceed) as Promise<unknown>;
    return (relation as { isLazy: boolean }).isLazy ? safeToFail(loading) : loading;
  });
  exempt(source, dataSource, SCHEMA_WORK);
  exempt(source, dataSource, ['initialize'], () => enforceOrDestroy(source).then(() => warnOfClock(source)));

  const others = new PinnedHooks();
  source.subscriber = new GuardSubscriber(source);
  source.restoreHooks();
  // Building the metadata replaces the subscribers.
  others.pin(dataSource, 'buildMetadatas', async (proceed) => {
    await proceed();
    source.restoreHooks();
    source.dropPlans();
  });
  others.pin(dataSource, 'query', (proceed, [, , runner]) => (adoptRunner(source, runner as QueryRunner), proceed()));
  const hookOptions = (): void => {
    guardResultCache(source);
    if (!source.driver.sharesConnection) hookLogger(dataSource, sourceOf);
  };
  hookOptions();
  others.pin(dataSource, 'setOptions', (proceed) => {
    proceed();
    hookOptions();
    return dataSource;
  });
  others.pin(dataSource, 'destroy', async (proceed) => {
    await proceed();
    source.leave();
  });
}

/** Puts the hooks on this one instance, once. The caller must `join` a new source before anything else runs. */
export function install(dataSource: DataSource): Source {
  let source = sources.get(dataSource);
  if (!source) {
    source = new Source(dataSource);
    hookDataSource(source);
    hookDriver(source);
    sources.set(dataSource, source);
  }
  return source;
}
