import { forEachLoaded } from '../../../typeorm/entities/graph';
import { Saving } from '../../../typeorm/entities/saving';
import type { EntityRead, OrmHooks } from '../../../typeorm/hooks';
import { channelOf, type Source } from '../../../typeorm/source';
import { stateOf } from '../../../typeorm/state';
import { filtersOn, hasVeilingFilter } from '../in-force';
import { isFilled } from '../row-filter';
import { HiddenLinks } from './hidden-links';
import { HiddenValues, mayBeVeiled, noteShown } from './hidden-values';
import { readsStamps, withInsertedValues } from './inserted-values';
import { KeptColumns } from './kept-columns';
import { completeKeys, completePreloadKeys } from './primary-keys';
import { failingIfReadOnly, mayMissRows } from './read-only';
import { EntityStamps } from './stamps';
import { rulesForBuilder, viewerOf, Viewers } from './viewers';

type AfterRead = ReturnType<NonNullable<OrmHooks['read']>>;

/** What the running save must know of the rows that it reads. */
function readForSave({ builder, metadata, runner }: EntityRead, saving: Saving): AfterRead {
  const [kept, hasIds] = [saving.part(KeptColumns), builder.expressionMap.relationIdAttributes.length > 0];
  const hidden = saving.part(HiddenValues);
  if (!hasIds && !kept?.needsOutcome && !hidden) return undefined;
  return (rows) => {
    kept?.noteRead(metadata, rows);
    hidden?.review(metadata, rows);
    return hasIds ? saving.part(HiddenLinks)?.review(metadata, rows, runner) : undefined;
  };
}

/** What a later save must know of entities that are read with relations, or with hidden columns. */
function readForCaller(source: Source, read: EntityRead): AfterRead {
  const { builder, call } = read;
  const { joinAttributes, relationIdAttributes, relationLoadStrategy } = builder.expressionMap;
  const hasRelations = joinAttributes.length + relationIdAttributes.length > 0 || relationLoadStrategy === 'query';
  const viewer = hasRelations ? viewerOf(call, rulesForBuilder(builder, call)) : undefined;
  if (!viewer && !hasVeilingFilter(call)) return undefined;
  const [viewers, own] = [source.keep(Viewers), viewer && [viewer]];
  return (entities) => {
    const isVeiled = mayBeVeiled(call);
    if (!own && !isVeiled) return;
    forEachLoaded(source, read, entities, (entity, metadata) => {
      if (own) viewers.set(entity, own);
      if (isVeiled) noteShown(entity, metadata);
    });
  };
}

/** Keeps the caller's entities in step with what the row filters hide and write. They are enforced in SQL alone. */
export function entityHooks(source: Source): OrmHooks {
  const stamps = source.keep(EntityStamps);

  return {
    read(read) {
      const saving = Saving.of(read.call);
      return saving ? readForSave(read, saving) : readForCaller(source, read);
    },

    write(write, run) {
      write.rules = rulesForBuilder(write.builder, write.call);
      return withInsertedValues(write, stamps, run) ?? failingIfReadOnly(source, write, run);
    },

    needsBuilder(call, metadata, kind) {
      if (filtersOn(call).some((filter) => filter.rulesForBuilder?.(call.rules, () => undefined))) return true;
      if (kind === 'update' || kind === 'insert') return kind === 'insert' && readsStamps(metadata, call);
      if (hasVeilingFilter(call)) return true;
      return (
        kind === 'save' &&
        (Saving.of(call)?.part(KeptColumns)?.needsOutcome !== false || mayMissRows(source, metadata, call))
      );
    },

    loadRelation(owners) {
      const viewer = viewerOf(source.call());
      if (viewer) for (const owner of owners) source.keep(Viewers).add(owner, viewer);
    },

    beforeSave: (manager, graph) => completeKeys(source, manager, graph),

    save(saving) {
      const { graph, call } = saving;
      const parts = [new HiddenLinks(source, graph), new KeptColumns(call)];
      return hasVeilingFilter(call) ? [...parts, new HiddenValues(saving)] : parts;
    },

    beforeInsert(event, call) {
      const { entity = {}, metadata, queryRunner } = event;
      // A builder announces the values of insert() and upsert(). They are the caller's, and may be used again.
      if (call.purpose.isBuiltWrite) {
        const values = stateOf(call).write?.inserted;
        // A wait here would let later statements pass the INSERT, which is itself checked against a current catalog.
        const known = values && stamps.asLastRead(metadata, channelOf(queryRunner), call);
        return values && stamps.apply(event, call, (stamped) => values.complete(entity, stamped, call), known);
      }
      return stamps.show(event, call, ({ column, stamp }) => {
        const given: unknown = column.getEntityValue(entity);
        return stamp.onInsert === 'overwrite' || isFilled(stamp, given) || (stamp.accepted?.includes(given) ?? false);
      });
    },

    extend: (prototype, kind) => void (kind === 'manager' && completePreloadKeys(source, prototype)),
  };
}
