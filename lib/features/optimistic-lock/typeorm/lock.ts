import type { EntityMetadata } from 'typeorm';
import { letPass, refused } from '../../../pipeline/events';
import { entityOf } from '../../../typeorm/builders/internals';
import { failingIfUnchanged, identifiers, savingOf, valuesOf } from '../../../typeorm/builders/write';
import { forEachLoaded } from '../../../typeorm/entities/graph';
import { idsOf } from '../../../typeorm/entities/properties';
import { Saving } from '../../../typeorm/entities/saving';
import type { BuiltWrite, OrmHooks, RunWrite } from '../../../typeorm/hooks';
import type { Source } from '../../../typeorm/source';
import { stateOf } from '../../../typeorm/state';
import { oneAtATime } from './save-queue';
import { raiseOnUpsert } from './upsert';
import { LoadedIds, lockConflict, Uncommitted, Versions } from './versions';

/** Applies the lock to a write that is part of a save. */
function locked(source: Source, { builder, call }: BuiltWrite, versions: Versions, run: RunWrite): RunWrite {
  const { queryType, whereEntities, callListeners } = builder.expressionMap;
  const metadata = entityOf(builder) as EntityMetadata;
  const column = metadata.versionColumn;
  if (!column) return run;
  const rows = valuesOf(builder);
  if (queryType === 'insert')
    return rows.some((row) => versions.wasLoaded(metadata, row)) ? refused(call, lockConflict(metadata)) : run;
  const name = builder.escape(column.databaseName);
  // Only the upkeep of a tree's paths leaves the listeners on. It is no one's edit, and no object would see the raise.
  if (callListeners && queryType === 'update') column.setEntityValue(rows[0], () => name);
  const id = whereEntities.at(0) ?? identifiers.get(builder);
  if (callListeners || !id || queryType === 'delete') return run;
  // A write that another feature leaves out raises no version.
  return () => {
    const expected = versions.update(metadata, id, rows.length > 0 ? column.getEntityValue(rows[0]) : undefined);
    if (expected === undefined || queryType !== 'update') return run();
    const version: unknown = source.dataSource.driver.preparePersistentValue(expected, column);
    builder.andWhere(`${name} = :data_guard_version`, { data_guard_version: version });
    return versions.inOrder(
      metadata,
      id,
      failingIfUnchanged(run, call, () => lockConflict(metadata)),
    );
  };
}

/** Only the ORM knows which version an object was loaded with, so the lock is applied in its builders. */
export function lockHooks(source: Source): OrmHooks {
  const [loaded, uncommitted] = [new LoadedIds(), new Uncommitted()];
  return {
    isIdle: ({ optimisticLock, observed }) => !optimisticLock && !observed?.optimisticLock,

    read(read) {
      const { builder, call } = read;
      const isVersioned = builder.expressionMap.aliases.some(
        (alias) => alias.hasMetadata && alias.metadata.versionColumn,
      );
      if (!isVersioned || !call.settings.optimisticLock || Saving.of(call)) return undefined;
      return (entities) =>
        forEachLoaded(source, read, entities, (entity, metadata) => {
          if (metadata.versionColumn) loaded.set(entity, idsOf(metadata, entity));
        });
    },

    write(write, run) {
      const versions = write.call.settings.optimisticLock && savingOf(write)?.part(Versions);
      return versions ? locked(source, write, versions, run) : run;
    },

    needsBuilder: (_call, { versionColumn }, kind) =>
      (kind === 'lookup' || kind === 'save') && versionColumn !== undefined,

    aroundSave: oneAtATime(source),

    save: ({ graph }) => [new Versions(graph, loaded, uncommitted)],

    beforeUpdate({ entity, databaseEntity = {}, metadata }, call) {
      const { optimisticLock, observed } = call.settings;
      if (!entity || !metadata.versionColumn || !(optimisticLock ?? observed?.optimisticLock) || call.rules.unguarded)
        return;
      if (stateOf(call).save?.part(Versions)?.claim(metadata, entity, databaseEntity) !== false) return;
      if (optimisticLock) refused(call, lockConflict(metadata));
      letPass(call, lockConflict(metadata), [metadata.tableName]);
    },

    afterTransaction: (runner, isRolledBack) => uncommitted.end(runner, isRolledBack),

    extend: (prototype, kind) => void (kind === 'write' && raiseOnUpsert(source, prototype)),
  };
}
