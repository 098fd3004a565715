import type { DataSource, EntityMetadata } from 'typeorm';
import type { TableName } from '../../catalog/table';
import type { Relation } from '../../pipeline/call';
import { exactPath } from '../../sql/names';
import { entitiesOf, schemaOf } from './mapping';
import type { ColumnMetadata } from './properties';

type Described = readonly [
  columns: readonly ColumnMetadata[],
  parent: EntityMetadata,
  parentColumns: readonly (ColumnMetadata | undefined)[],
];

/** Where two relations share a column, an older TypeORM keeps only what it means in the last. */
export function referencedIn(parent: EntityMetadata, columns: readonly ColumnMetadata[]): Described[2] {
  const sure = columns.map(({ referencedColumn }) =>
    referencedColumn?.entityMetadata.tablePath === parent.tablePath ? referencedColumn : undefined,
  );
  const left = parent.primaryColumns.filter(
    ({ databaseName }) => !sure.some((each) => each?.databaseName === databaseName),
  );
  const isByPrimaryKey = left.length === 1 && parent.primaryColumns.length === columns.length;
  return sure.map(
    (column, at) => column ?? (isByPrimaryKey ? left[0] : parent.findColumnWithDatabaseName(columns[at].databaseName)),
  );
}

/** `foreignKeys` lacks those with `createForeignKeyConstraints: false`. */
function keysOf(metadata: EntityMetadata): Described[] {
  const { relations, ownerColumns, inverseColumns, foreignKeys, ancestorColumns, descendantColumns } = metadata;
  const joining = [ownerColumns, inverseColumns, ancestorColumns, descendantColumns].map(
    (columns) => [columns, columns.at(-1)?.referencedColumn?.entityMetadata] as const,
  );
  const own = relations
    .filter((each) => each.isWithJoinColumn)
    .map((each) => [each.joinColumns, each.inverseEntityMetadata] as const);
  return [
    ...[...own, ...joining].flatMap(([columns, parent]): Described[] =>
      parent && columns.length > 0 ? [[columns, parent, referencedIn(parent, columns)]] : [],
    ),
    ...foreignKeys.map(({ columns, referencedEntityMetadata, referencedColumns }): Described => [
      columns,
      referencedEntityMetadata,
      referencedColumns,
    ]),
  ];
}

export function relationsOf(dataSource: DataSource, table: TableName): Relation[] {
  const namesOf = (columns: Described[2]): string[] => columns.map((column) => column?.databaseName ?? '');
  return entitiesOf(dataSource, table).flatMap((metadata) =>
    (metadata.tableType === 'view' ? [] : keysOf(metadata))
      .filter(([columns, , parentColumns]) => columns.length === parentColumns.length)
      .map(([columns, parent, parentColumns]) => ({
        schema: schemaOf(metadata),
        columns: namesOf(columns),
        parent: exactPath(...[schemaOf(parent) ?? []].flat(), parent.tableName),
        parentColumns: namesOf(parentColumns),
        isClosure: metadata.isClosureJunction,
      })),
  );
}
