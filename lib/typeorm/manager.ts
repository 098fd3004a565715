import type { EntityManager } from 'typeorm';
import { currentRules, within } from '../context/frames';
import { stackFor } from '../engine/sender';
import type { Persistence } from './entities/graph';
import { Saving } from './entities/saving';
import { override, subclasser } from './hooks';
import type { Source } from './source';

/** Returns the function that makes a manager mark its loads and writes as TypeORM's own work. */
export function managerGuard(source: Source): (manager: EntityManager) => EntityManager {
  let lastSave: Promise<unknown> = Promise.resolve();

  // On one shared connection, concurrent saves would share a transaction, and a loser's rollback would undo the winner.
  const takesTurns = (): boolean =>
    source.driver.sharesConnection &&
    source.runtime.settings.optimisticLock !== undefined &&
    source.dataSource.entityMetadatas.some((metadata) => metadata.versionColumn);

  const persist = (name: Persistence, manager: EntityManager, proceed: () => unknown, args: unknown[]): unknown => {
    source.restoreHooks();
    const rules = currentRules();
    const stack = stackFor(rules, source.runtime.settings);
    const run = (): unknown =>
      Saving.run(source, manager, name, args, (save) =>
        within(
          { origin: 'persistence', save, builtWrite: undefined, builtRead: false, now: new Date(), stack },
          proceed,
        ),
      );
    if (rules.save || !takesTurns()) return run();
    const saving = lastSave.then(run);
    lastSave = saving.catch(() => undefined);
    return saving;
  };

  return subclasser((prototype) => {
    for (const name of ['save', 'remove', 'softRemove', 'recover'] as const)
      override<EntityManager>(prototype, name, (manager, proceed, args) => persist(name, manager, proceed, args));
    override(prototype, 'createQueryBuilder', (_self, proceed) => {
      source.restoreHooks();
      return proceed();
    });
    override(prototype, 'preload', (_self, proceed) => within({ origin: 'persistence' }, proceed));
  });
}
