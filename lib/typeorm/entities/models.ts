import type { DataSource, EntityMetadata } from 'typeorm';
import type { Mapping } from '../../pipeline/call';
import type { Hop, Model, ModelRelation, NamedProperty, Property } from '../../pipeline/model';
import { exactPath, type Path } from '../../sql/names';
import { entitiesOf, metadataOf, schemaOf } from './mapping';
import type { ColumnMetadata, RelationMetadata } from './properties';
import { referencedIn } from './relations';

const pathOf = (metadata: EntityMetadata): Path => exactPath(...[schemaOf(metadata) ?? []].flat(), metadata.tableName);

const namesOf = (columns: readonly (ColumnMetadata | undefined)[]): string[] =>
  columns.map((column) => column?.databaseName ?? '');

const toParent = (key: readonly ColumnMetadata[], parent: EntityMetadata): Hop => ({
  table: pathOf(parent),
  from: namesOf(key),
  to: namesOf(referencedIn(parent, key)),
});

function toChildren(parent: EntityMetadata, key: readonly ColumnMetadata[], child: EntityMetadata): Hop {
  const { from, to } = toParent(key, parent);
  return { table: pathOf(child), from: to, to: from };
}

function hopsOf(relation: RelationMetadata): Hop[] {
  const { entityMetadata: own, inverseEntityMetadata: other, isOwning } = relation;
  const { joinColumns, inverseJoinColumns, junctionEntityMetadata } = isOwning
    ? relation
    : (relation.inverseRelation ?? relation);
  if (!junctionEntityMetadata) return [isOwning ? toParent(joinColumns, other) : toChildren(own, joinColumns, other)];
  const [near, far] = isOwning ? [joinColumns, inverseJoinColumns] : [inverseJoinColumns, joinColumns];
  return [toChildren(own, near, junctionEntityMetadata), toParent(far, other)];
}

function holdsOf({ type, isArray, enum: labels }: ColumnMetadata): Property['holds'] {
  if (isArray || /^(simple-array|simple-json|jsonb?|set)$/.test(String(type))) return 'several';
  if (type === Boolean || type === 'boolean' || type === 'bool') return 'boolean';
  return labels ? 'label' : undefined;
}

function propertyOf(column: ColumnMetadata): Property {
  const transformers = [column.transformer ?? []].flat();
  const transform = (value: unknown): unknown =>
    transformers.reduce((each, transformer): unknown => transformer.to(each), value);
  return {
    column: column.databaseName,
    holds: holdsOf(column),
    transform: transformers.length > 0 ? transform : undefined,
  };
}

function namedPropertiesOf({ columns, relationIds, target }: EntityMetadata): NamedProperty[] {
  return columns
    .filter(({ isVirtualProperty }) => !isVirtualProperty)
    .map((column) => {
      const relations = [column.relationMetadata ?? []].flat();
      const ids = relationIds.filter(({ relation }) => relations.includes(relation));
      return {
        ...propertyOf(column),
        paths: [
          column.propertyPath,
          ...relations.map((each) => each.propertyPath),
          ...ids.map((each) => each.propertyName),
        ],
        holder: column.embeddedMetadata?.type ?? target,
        key: column.propertyName,
      };
    });
}

function columnAt({ columns, relationIds }: EntityMetadata, path: string): ColumnMetadata | undefined {
  const own = columns.find((each) => each.propertyPath === path && !each.isVirtualProperty);
  const id = relationIds.find(({ propertyName, queryBuilderFactory }) => propertyName === path && !queryBuilderFactory);
  return (
    own ??
    (id?.relation.isWithJoinColumn && id.relation.joinColumns.length === 1 ? id.relation.joinColumns[0] : undefined)
  );
}

function relationIn({ relations }: EntityMetadata, path: string): ModelRelation | undefined {
  const relation = relations.find(({ propertyPath }) => `${path}.`.startsWith(`${propertyPath}.`));
  return (
    relation && {
      name: relation.propertyPath,
      isToMany: relation.isOneToMany || relation.isManyToMany,
      isToParent: relation.isWithJoinColumn,
      hops: hopsOf(relation),
      model: modelOf(relation.inverseEntityMetadata),
    }
  );
}

function modelOf(metadata: EntityMetadata): Model {
  const { name, tableType, discriminatorColumn, childEntityMetadatas, deleteDateColumn } = metadata;
  const values = [metadata, ...childEntityMetadatas].map(({ discriminatorValue }) => discriminatorValue);
  return {
    name,
    table: pathOf(metadata),
    discriminator:
      tableType === 'entity-child' && discriminatorColumn
        ? { column: discriminatorColumn.databaseName, values }
        : undefined,
    softDeleteColumn: deleteDateColumn?.databaseName,
    type: metadata.target,
    properties: () => namedPropertiesOf(metadata),
    propertyAt(path) {
      const column = columnAt(metadata, path);
      return column && propertyOf(column);
    },
    relationIn: (path) => relationIn(metadata, path),
  };
}

const isChild = ({ tableType }: EntityMetadata): number => Number(tableType === 'entity-child');

export const modelsIn = (dataSource: DataSource): Pick<Mapping, 'modelOf' | 'modelsOf'> => ({
  modelOf(target) {
    const metadata =
      typeof target === 'string'
        ? dataSource.entityMetadatas.find(({ name }) => name === target)
        : metadataOf(dataSource, target);
    return metadata && modelOf(metadata);
  },
  modelsOf: (table) =>
    entitiesOf(dataSource, table)
      .toSorted((a, b) => isChild(a) - isChild(b))
      .map(modelOf),
});
