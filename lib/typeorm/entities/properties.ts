import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { OrmUtils } from 'typeorm/util/OrmUtils';

export type ColumnMetadata = EntityMetadata['columns'][number];
export type RelationMetadata = EntityMetadata['relations'][number];

export const isObject = (value: unknown): value is ObjectLiteral =>
  typeof value === 'object' && value !== null && !ArrayBuffer.isView(value);

export const hasNumberedKey = ({ primaryColumns }: EntityMetadata): boolean =>
  primaryColumns.some(({ isGenerated, generationStrategy }) => isGenerated && generationStrategy !== 'uuid');

export function idsOf(metadata: EntityMetadata, entity: ObjectLiteral): unknown[] {
  return metadata.primaryColumns.map((column): unknown => column.getEntityValue(entity));
}

/** Equal for all objects, and maps of ids, that stand for one row. */
export function rowKey(metadata: EntityMetadata, ids: readonly unknown[]): string {
  return JSON.stringify([metadata.tablePath, ...ids.map((id) => (typeof id === 'object' ? id : `${id as string}`))]);
}

export const keyOf = (metadata: EntityMetadata, entity: ObjectLiteral): string =>
  rowKey(metadata, idsOf(metadata, entity));

/** TypeORM's own setter would merge the value into the object that is there, which is another row's. */
export function replaceRelated(relation: RelationMetadata, entity: ObjectLiteral, value: unknown): void {
  let holder = entity;
  for (const embedded of relation.embeddedMetadata?.embeddedMetadataTree ?? [])
    holder = (holder[embedded.propertyName] ??= embedded.create() as unknown) as ObjectLiteral;
  holder[relation.isLazy ? `__${relation.propertyName}__` : relation.propertyName] = value;
}

/** The objects that stand for a stamped id in a relation. No one has asked to save them. */
const references = new WeakMap<object, number>();

export const isReference = (value: unknown): boolean =>
  isObject(value) && references.get(value) === Object.keys(value).length;

/** The related row's key, with the value for one of its parts. Undefined if another part is not known. */
function referenceWith(column: ColumnMetadata, entity: ObjectLiteral, value: unknown): ObjectLiteral | undefined {
  const reference: ObjectLiteral = {};
  for (const part of column.relationMetadata?.joinColumns ?? []) {
    const id: unknown = part.databaseName === column.databaseName ? value : part.getEntityValue(entity);
    if ((id ?? null) === null || !part.referencedColumn) return undefined;
    OrmUtils.mergeDeep(reference, part.referencedColumn.createValueMap(id));
  }
  references.set(reference, Object.keys(reference).length);
  return reference;
}

/** Gives a column's property the value. Where that is a relation it gets a new object: the old one is another row. */
export function showValue(column: ColumnMetadata, entity: ObjectLiteral, value: unknown): void {
  const { relationMetadata: relation, referencedColumn: referenced } = column;
  const isRelation = column.isVirtual || column.propertyName === relation?.propertyName;
  if (!relation || !isRelation) column.setEntityValue(entity, value);
  if (!relation || !referenced) return;
  const related: unknown = relation.getEntityValue(entity);
  if (related === undefined && !isRelation) return;
  const id: unknown = isObject(related) ? referenced.getEntityValue(related) : undefined;
  if (id !== undefined && rowKey(relation.entityMetadata, [id]) === rowKey(relation.entityMetadata, [value])) return;
  // A longer key may share the tenant's column, and TypeORM then tells rows apart by it. Only a wrong one is replaced.
  if (id === undefined && relation.joinColumns.length > 1) return;
  const reference = value === null ? null : referenceWith(column, entity, value);
  if (reference !== undefined) replaceRelated(relation, entity, reference);
}
