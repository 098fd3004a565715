import { type EntityMetadata, UpdateResult } from 'typeorm';
import { refused } from '../../../pipeline/events';
import { entityOf, type WriteBuilder } from '../../../typeorm/builders/internals';
import { failingIfUnchanged, identifiers, savingOf, valuesOf } from '../../../typeorm/builders/write';
import { Saving } from '../../../typeorm/entities/saving';
import type { BuiltWrite, OrmHooks, RunWrite } from '../../../typeorm/hooks';
import type { Source } from '../../../typeorm/source';
import { filtersOn } from '../../row-filter/in-force';
import { NamedRows, notFound } from './named-rows';
import { checkMembers } from './relation-builder';
import { NewRowsOfSave } from './saved-rows';
import { WriteOrder } from './write-order';

/** TypeORM unlinks a row that moves between two parents of one save. With no owner it could not be linked again. */
function unlinksMovingRow(builder: WriteBuilder, metadata: EntityMetadata, namedRows: NamedRows): boolean {
  const id = identifiers.get(builder);
  if (!id || builder.expressionMap.queryType !== 'update') return false;
  const cleared = metadata.relations.filter((relation) => relation.getEntityValue(valuesOf(builder)[0]) === null);
  return cleared.length === 1 && namedRows.isLinked(metadata, id, cleared[0]);
}

/**
 * Fails a save that names a related row which it cannot see. TypeORM would skip that row, or insert another, and
 * still take the present ones out of the collection.
 */
function withReferences(write: BuiltWrite, run: RunWrite): RunWrite {
  const { builder, call } = write;
  const saving = savingOf(write);
  const [namedRows, metadata] = [saving?.part(NamedRows), entityOf(builder)];
  if (!namedRows || !metadata) return run;
  if (unlinksMovingRow(builder, metadata, namedRows)) return () => Promise.resolve(new UpdateResult());
  const [{ queryType, callListeners }, rows] = [builder.expressionMap, valuesOf(builder)];
  if (callListeners) return run;
  namedRows.refuseMissing(call);
  if (queryType === 'insert') {
    if (rows.some((row) => namedRows.isNotNew(metadata, row))) refused(call, notFound(metadata));
    return async () => {
      const result = await run();
      saving?.part(NewRowsOfSave)?.noteInserted(metadata, rows);
      return result;
    };
  }
  const links =
    queryType === 'update' && metadata.relations.some((each) => (each.getEntityValue(rows[0]) ?? null) !== null);
  return links ? failingIfUnchanged(run, call, () => notFound(metadata)) : run;
}

/** Has saves and `relation()` write in an order, and with checks, that the rules on foreign keys allow. */
export const foreignKeyHooks = (source: Source): OrmHooks => ({
  isIdle: ({ foreignKeys, observed }) => !foreignKeys?.inherit && !foreignKeys?.check && !observed?.foreignKeys,

  read({ call, metadata }) {
    const saving = Saving.of(call);
    const namedRows = saving?.part(NamedRows);
    if (!namedRows) return undefined;
    return (rows) => {
      namedRows.noteRead(metadata, rows);
      saving?.part(NewRowsOfSave)?.noteRead(metadata, rows);
    };
  },

  write: withReferences,
  needsBuilder: (_call, _metadata, kind) => kind === 'save',

  save(saving) {
    const { foreignKeys, observed } = saving.call.settings;
    const isOn = foreignKeys?.inherit || foreignKeys?.check;
    // While they are observed, a child that went in ahead of its parent would be found to have no owner.
    const order = isOn || observed?.foreignKeys ? [new WriteOrder()] : [];
    if (!isOn || saving.isPreAttach) return order;
    return [
      ...order,
      new NamedRows(source),
      ...(foreignKeys.check || filtersOn(saving.call).some(({ isCustom }) => isCustom)
        ? [new NewRowsOfSave(source.dataSource, saving)]
        : []),
    ];
  },

  extend: (prototype, kind) => void (kind === 'relation' && checkMembers(source, prototype)),
});
