import type { DataSource, EntityMetadata, EntityTarget, ObjectLiteral } from 'typeorm';
import type { TableTarget } from '../context/table-target';
import type { Mapping } from '../pipeline/call';

export function metadataOf(dataSource: DataSource, target: TableTarget): EntityMetadata | undefined {
  const entity = target as EntityTarget<ObjectLiteral>;
  return dataSource.hasMetadata(entity) ? dataSource.getMetadata(entity) : undefined;
}

export function mappingOf(
  dataSource: DataSource,
  rest: Pick<Mapping, 'existsAnywhere' | 'isTableName' | 'timeParameter'>,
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
    isNestedSet: (table) => entitiesOf(table).some(({ treeType }) => treeType === 'nested-set'),
  };
}
