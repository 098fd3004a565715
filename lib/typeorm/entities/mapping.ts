import type { DataSource, EntityMetadata } from 'typeorm';
import type { TableName } from '../../catalog/table';
import type { TableTarget } from '../../context/table-target';
import type { ColumnRoles, Mapping } from '../../pipeline/call';

export function metadataOf(dataSource: DataSource, target: TableTarget): EntityMetadata | undefined {
  return (dataSource as unknown as { findMetadata(target: unknown): EntityMetadata | undefined }).findMetadata(target);
}

/** That which the entity names, itself or through the data source's options. On SQLite it is an attached database. */
export const schemaOf = ({ tablePath, tableName }: EntityMetadata): string | undefined =>
  tablePath === tableName ? undefined : tablePath.slice(0, -tableName.length - 1);

/** By the list of entities, which is a new one each time that they are built. */
const byName = new WeakMap<object, Map<string, EntityMetadata[]>>();

/**
 * The entities of a table: those that name its schema, or else those that name none. Without either, the table is taken
 * for a copy of its namesakes, as in a schema for each tenant.
 */
export function entitiesOf({ entityMetadatas }: DataSource, { schema, name }: TableName): EntityMetadata[] {
  const known = byName.get(entityMetadatas) ?? new Map<string, EntityMetadata[]>();
  for (const metadata of byName.has(entityMetadatas) ? [] : entityMetadatas) {
    const key = metadata.tableName.toLowerCase();
    known.set(key, [...(known.get(key) ?? []), metadata]);
  }
  byName.set(entityMetadatas, known);
  const tests: ((metadata: EntityMetadata) => boolean)[] = [
    (metadata) => metadata.tableName === name,
    (metadata) => schemaOf(metadata)?.toLowerCase() === schema.toLowerCase(),
    (metadata) => schemaOf(metadata) === undefined,
  ];
  const narrowed = (entities: EntityMetadata[], test: (typeof tests)[number]): EntityMetadata[] =>
    entities.some(test) ? entities.filter(test) : entities;
  return tests.reduce(narrowed, known.get(name.toLowerCase()) ?? []);
}

function columnRolesOf(entities: readonly EntityMetadata[]): ColumnRoles {
  const names = (pick: (metadata: EntityMetadata) => ({ databaseName: string } | undefined)[]): string[] => [
    ...new Set(entities.flatMap(pick).flatMap((column) => column?.databaseName ?? [])),
  ];
  return {
    discriminators: names((each) => [each.discriminatorColumn]),
    tree: names((each) => [each.materializedPathColumn, each.nestedSetLeftColumn, each.nestedSetRightColumn]),
    generatedUuids: names(({ columns }) => columns.filter(({ generationStrategy }) => generationStrategy === 'uuid')),
    upkeep: names((each) => [each.versionColumn, each.updateDateColumn]),
    idsListedByOr: names(({ primaryColumns: key }) =>
      key.length > 1 || key.some((each) => each.transformer ?? each.relationMetadata ?? each.embeddedMetadata)
        ? key
        : [],
    ),
  };
}

export function mappingOf(
  dataSource: DataSource,
  rest: Pick<
    Mapping,
    'existsAnywhere' | 'isColumnAnywhere' | 'isTableName' | 'modelOf' | 'modelsOf' | 'relationsOf' | 'timeParameter'
  >,
): Mapping {
  return {
    ...rest,
    tablePathOf: (target) => metadataOf(dataSource, target)?.tablePath,
    softDeleteColumnsOf: (table) =>
      entitiesOf(dataSource, table).flatMap(({ deleteDateColumn }) => deleteDateColumn?.databaseName ?? []),
    columnRolesOf: (table) => columnRolesOf(entitiesOf(dataSource, table)),
    bytesOf(table, name, id) {
      const columns = entitiesOf(dataSource, table).flatMap(({ columns }) => columns);
      const column = columns.find(
        ({ databaseName, transformer }) => transformer && databaseName.toLowerCase() === name.toLowerCase(),
      );
      try {
        const stored: unknown = column && dataSource.driver.preparePersistentValue(id, column);
        return stored instanceof Uint8Array ? stored : undefined;
      } catch {
        // It wants a class of its own.
        return undefined;
      }
    },
    isNestedSet: (table) => entitiesOf(dataSource, table).some(({ treeType }) => treeType === 'nested-set'),
  };
}
