import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Call } from '../../pipeline/call';
import { refused } from '../../pipeline/events';
import { notFound } from '../entities/new-rows';
import { Saving } from '../entities/saving';
import { failingIfUnchanged, type Write, type WriteBuilder } from './lock';

/**
 * Fails a save that names a related row which it cannot see. TypeORM would skip that row, or insert another, and
 * still take the present ones out of the collection.
 */
export function withReferences(builder: WriteBuilder, call: Call, write: Write): Write {
  const newRows = Saving.of(call)?.newRows;
  const { queryType, whereEntities, callListeners, mainAlias, valuesSet } = builder.expressionMap;
  if (!newRows || callListeners || !mainAlias) return write;
  if (newRows.missing) refused(call, notFound(newRows.missing));
  const { metadata } = mainAlias;
  const rows: ObjectLiteral[] = [valuesSet ?? []].flat();
  if (queryType === 'insert') {
    if (rows.some((row) => newRows.isOnlyPointedAt(metadata, row))) refused(call, notFound(metadata));
    return async () => {
      const result = await write();
      newRows.noteInserted(metadata, rows);
      return result;
    };
  }
  const isLinked = ({ relations }: EntityMetadata): boolean =>
    relations.some((relation) => (relation.getEntityValue(rows[0]) ?? null) !== null);
  const linksById = queryType === 'update' && whereEntities.length === 0 && isLinked(metadata);
  return linksById ? failingIfUnchanged(write, call, () => notFound(metadata)) : write;
}
