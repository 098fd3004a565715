import type { EntityManager, ObjectLiteral, SaveOptions } from 'typeorm';
import { currentRules, within } from '../context/frames';
import type { TableTarget } from '../context/table-target';
import { stackFor } from '../engine/sender';
import { override, subclasser } from './hooks';
import { metadataOf } from './mapping';
import { SaveState } from './save-state';
import type { Source } from './source';

/** With `listeners: false` no subscriber sees the entities, so their versions are read from the arguments. */
function claimVersions({ dataSource }: Source, save: SaveState, args: unknown[]): void {
  if ((args.findLast((arg) => arg !== undefined) as SaveOptions | undefined)?.listeners !== false) return;
  const named = args.length > 2 ? metadataOf(dataSource, args[0] as TableTarget) : undefined;
  const seen = new Set<unknown>();
  const visit = (entity: ObjectLiteral, metadata = metadataOf(dataSource, entity.constructor as TableTarget)): void => {
    if (!metadata || seen.has(entity)) return;
    seen.add(entity);
    save.claim(metadata, entity);
    for (const relation of metadata.relations.filter(({ isCascadeUpdate }) => isCascadeUpdate)) {
      for (const related of [relation.getEntityValue(entity) as ObjectLiteral[] | undefined].flat()) {
        if (related instanceof Object) visit(related, relation.inverseEntityMetadata);
      }
    }
  };
  for (const entity of [args[named ? 1 : 0]].flat()) if (entity instanceof Object) visit(entity, named);
}

/** Returns the function that makes a manager mark its loads and writes as TypeORM's own work. */
export function managerGuard(source: Source): (manager: EntityManager) => EntityManager {
  let lastSave: Promise<unknown> = Promise.resolve();

  // On one shared connection, concurrent saves would share a transaction, and a loser's rollback would undo the winner.
  const takesTurns = (): boolean =>
    source.driver.sharesConnection &&
    source.runtime.settings.optimisticLock !== undefined &&
    source.dataSource.entityMetadatas.some((metadata) => metadata.versionColumn);

  const persist = (_self: unknown, proceed: () => unknown, args: unknown[]): unknown => {
    source.restoreHooks();
    const rules = currentRules();
    const save = new SaveState();
    claimVersions(source, save, args);
    const stack = stackFor(rules, source.runtime.settings);
    return within(
      { origin: 'persistence', save, builtWrite: undefined, builtRead: false, now: new Date(), stack },
      () => {
        if (rules.save || !takesTurns()) return proceed();
        const saving = lastSave.then(proceed);
        lastSave = saving.catch(() => undefined);
        return saving;
      },
    );
  };

  return subclasser((prototype) => {
    for (const name of ['save', 'remove', 'softRemove', 'recover']) override(prototype, name, persist);
    override(prototype, 'createQueryBuilder', (_self, proceed) => {
      source.restoreHooks();
      return proceed();
    });
    override(prototype, 'preload', (_self, proceed) => within({ origin: 'persistence' }, proceed));
  });
}
