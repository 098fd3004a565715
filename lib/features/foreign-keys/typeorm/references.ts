import type { ObjectLiteral } from 'typeorm';
import type { Call } from '../../../pipeline/call';
import { refused } from '../../../pipeline/events';
import { Saving } from '../../../typeorm/entities/saving';
import { failingIfUnchanged, identifiers, type Write, type WriteBuilder } from '../../optimistic-lock/typeorm/lock';
import { notFound } from './named-rows';

/** TypeORM unlinks a row that moves between two parents of one save. With no owner it could not be linked again. */
export function unlinksMovingRow(builder: WriteBuilder, call: Call): boolean {
  const { queryType, mainAlias, valuesSet } = builder.expressionMap;
  const [namedRows, id] = [Saving.of(call)?.namedRows, identifiers.get(builder)];
  if (!namedRows || !id || queryType !== 'update' || !mainAlias) return false;
  const { metadata } = mainAlias;
  const cleared = metadata.relations.filter((relation) => relation.getEntityValue(valuesSet as ObjectLiteral) === null);
  return cleared.length === 1 && namedRows.isLinked(metadata, id, cleared[0]);
}

/**
 * Fails a save that names a related row which it cannot see. TypeORM would skip that row, or insert another, and
 * still take the present ones out of the collection.
 */
export function withReferences(builder: WriteBuilder, call: Call, write: Write): Write {
  const { namedRows, newRows } = Saving.of(call) ?? {};
  const { queryType, callListeners, mainAlias, valuesSet } = builder.expressionMap;
  if (!namedRows || callListeners || !mainAlias) return write;
  if (namedRows.missing) refused(call, notFound(namedRows.missing));
  const { metadata } = mainAlias;
  const rows: ObjectLiteral[] = [valuesSet ?? []].flat();
  if (queryType === 'insert') {
    if (rows.some((row) => namedRows.isNotNew(metadata, row))) refused(call, notFound(metadata));
    return async () => {
      const result = await write();
      newRows?.noteInserted(metadata, rows);
      return result;
    };
  }
  const links =
    queryType === 'update' && metadata.relations.some((each) => (each.getEntityValue(rows[0]) ?? null) !== null);
  return links ? failingIfUnchanged(write, call, () => notFound(metadata)) : write;
}
