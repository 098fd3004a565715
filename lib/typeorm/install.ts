import type { DataSource, EntityManager, QueryRunner } from 'typeorm';
import { anonymously, currentContext, during } from '../context/frames';
import type { Runtime } from '../pipeline/runtime';
import { warnOfSecondCopy } from '../support/second-copy';
import { guardProperty, override, wrap } from '../support/wrap';
import { builderGuard } from './builders/builders';
import type { Builder } from './builders/internals';
import { safeToFail } from './entities/lazy-loads';
import { managerGuard } from './entities/manager';
import { isObject } from './entities/properties';
import { GuardSubscriber } from './entities/subscriber';
import { isOfOwnCopy } from './own-copy';
import { adoptRunner, hookLogger } from './pre-attach/runners';
import { PreAttachSaves } from './pre-attach/saves';
import { guardResultCache } from './result-cache';
import { guardRunner } from './runner/runner';
import { rememberPlaceholders } from './shortcuts/parameters';
import { Source } from './source';
import { forRelation, SILENT, stateOf } from './state';

const SCHEMA_WORK = ['synchronize', 'dropDatabase', 'runMigrations', 'undoLastMigration', 'showMigrations'];

const sources = new WeakMap<DataSource, Source>();

export const sourceOf = (dataSource: DataSource): Source | undefined => sources.get(dataSource);

/** Schema work is exempt by the call that does it, never by the look of its SQL. Without its hook it is refused. */
function exempt(source: Source, target: object, names: readonly string[], afterwards?: () => unknown): void {
  const around = async (_self: unknown, proceed: () => unknown): Promise<unknown> => {
    if (stateOf(currentContext()).silent) return proceed();
    let result: unknown;
    try {
      result = await during(SILENT, proceed);
    } finally {
      source.catalog.invalidate();
      await source.written(undefined, source.catalog.asLastRead);
    }
    await source.reload();
    await afterwards?.();
    return result;
  };
  for (const name of names) wrap(target, name, around);
}

/** Like TypeORM after a migration that fails, it leaves no connection to keep the process alive. */
async function startOrDestroy(source: Source): Promise<void> {
  try {
    source.check();
  } catch (error) {
    await source.dataSource.destroy();
    throw error;
  }
  await source.started();
}

function hookDriver(source: Source): void {
  const { dataSource } = source;
  const { driver } = dataSource;
  const [restore] = override(
    driver,
    (base) => ({
      createQueryRunner(...args) {
        return guardRunner(source, base.createQueryRunner.apply(this, args));
      },
    }),
    true,
  );
  // Either of the two is enough for a runner to be guarded, and this one puts the other back.
  source.pin(
    override(dataSource, (base) => ({
      createQueryRunner(...args) {
        restore();
        return guardRunner(source, base.createQueryRunner.apply(this, args));
      },
    })),
  );
  for (const runner of (driver as { connectedQueryRunners?: QueryRunner[] }).connectedQueryRunners ?? [])
    source.adopt(runner);
  if (source.driver.sharesConnection) driver.createQueryRunner('master');
  for (const name of ['obtainMasterConnection', 'obtainSlaveConnection'] as const)
    override(driver, (base) => ({
      [name](...args: []) {
        source.driver.beforeConnect?.();
        const obtain = name === 'obtainMasterConnection' ? source.driver.obtain : undefined;
        return anonymously(() => obtain?.(this, base) ?? base[name].apply(this, args));
      },
    }));
  rememberPlaceholders(driver);
  wrap(driver, 'disconnect', (_self, proceed) => {
    source.isClosing = true;
    return Promise.resolve(proceed()).finally(() => (source.isClosing = false));
  });
  wrap(driver, 'createSchemaBuilder', (_self, proceed) => {
    const builder = proceed() as object;
    exempt(source, builder, ['build', 'log']);
    return builder;
  });
}

function hookDataSource(source: Source): void {
  const { dataSource } = source;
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
  const factories = override(
    dataSource,
    (base) => ({
      createQueryBuilder(...args) {
        source.restoreHooks();
        const builder = guardBuilder(base.createQueryBuilder.apply(this, args) as Builder);
        const { queryRunner } = builder as unknown as { queryRunner?: QueryRunner };
        adoptRunner(source, queryRunner);
        if (queryRunner) source.preAttachSaves.meet(queryRunner);
        return builder;
      },

      createEntityManager(...args) {
        return guardManager(base.createEntityManager.apply(this, args));
      },
    }),
    true,
  );
  source.pin(factories);
  // typeorm-transactional has a getter here, which gives the manager of the caller's transaction.
  if (Object.getOwnPropertyDescriptor(dataSource, 'manager')?.get) guardManager(dataSource.manager);
  else guardProperty(dataSource, 'manager', guardManager);
  source.pin(
    wrap(dataSource.relationLoader, 'load', (_self, proceed, [relation, owners]) => {
      for (const hook of source.hooks.loadRelation ?? []) hook([owners].flat().filter(isObject));
      const loading = forRelation(proceed) as Promise<unknown>;
      return (relation as { isLazy: boolean }).isLazy ? safeToFail(loading) : loading;
    }),
  );
  exempt(source, dataSource, SCHEMA_WORK);
  exempt(source, dataSource, ['initialize'], () => startOrDestroy(source));

  source.subscriber = new GuardSubscriber(source);
  source.restoreHooks();
  // Building the metadata replaces the subscribers.
  wrap(dataSource, 'buildMetadatas', async (_self, proceed) => {
    await proceed();
    source.restoreHooks();
    source.dropPlans();
  });
  wrap(dataSource, 'query', (_self, proceed, [, , runner]) => (adoptRunner(source, runner as QueryRunner), proceed()));
  const hookOptions = (): void => {
    guardResultCache(source);
    if (!source.driver.sharesConnection) hookLogger(dataSource, sourceOf);
  };
  hookOptions();
  wrap(dataSource, 'setOptions', (_self, proceed) => {
    proceed();
    hookOptions();
    return dataSource;
  });
  wrap(dataSource, 'destroy', async (_self, proceed) => {
    await proceed();
    source.leave();
  });
}

/** Puts the hooks on this one instance, once. */
export function install(dataSource: DataSource, runtime: Runtime): Source {
  let source = sources.get(dataSource);
  if (!source) {
    source = new Source(dataSource, runtime);
    hookDataSource(source);
    hookDriver(source);
    sources.set(dataSource, source);
    if (!isOfOwnCopy(dataSource))
      warnOfSecondCopy('typeorm', 'The data source is guarded, but without some shortcuts.');
  }
  return source;
}
