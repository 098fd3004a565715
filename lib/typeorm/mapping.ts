import type { DataSource, EntityMetadata, EntityTarget, ObjectLiteral } from 'typeorm';
import type { TableTarget } from '../context/table-target';
import type { Mapping } from '../pipeline/call';

export function metadataOf(dataSource: DataSource, target: TableTarget): EntityMetadata | undefined {
  const entity = target as EntityTarget<ObjectLiteral>;
  return dataSource.hasMetadata(entity) ? dataSource.getMetadata(entity) : undefined;
}

export function mappingOf(
  dataSource: DataSource,
  rest: Pick<Mapping, 'existsAnywhere' | 'isTableName' | 'relationsOf' | 'timeParameter'>,
): Mapping {
  const entitiesOf = (table: string): EntityMetadata[] =>
    dataSource.entityMetadatas.filter(({ tableName }) => tableName.toLowerCase() === table.toLowerCase());
  return {
    ...rest,
    tablePathOf(target) {
      const metadata = metadataOf(dataSource, target);
      return (
        metadata &&
        (metadata.schema && dataSource.options.type === 'postgres' ? metadata.tablePath : metadata.tableName)
      );
    },
    softDeleteColumnsOf: (table) =>
      entitiesOf(table).flatMap(({ deleteDateColumn }) => deleteDateColumn?.databaseName ?? []),
    bytesOf(table, name, id) {
      const columns = entitiesOf(table).flatMap(({ columns }) => columns);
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
    isNestedSet: (table) => entitiesOf(table).some(({ treeType }) => treeType === 'nested-set'),
  };
}
