import type { DataSource, EntityMetadata } from 'typeorm';
import type { Relation } from '../pipeline/call';
import { exactPath } from '../sql/names';
import type { ColumnMetadata } from './entities/properties';

type Described = readonly [
  columns: readonly ColumnMetadata[],
  parent: EntityMetadata,
  parentColumns: readonly (ColumnMetadata | undefined)[],
];

/** `foreignKeys` lacks those with `createForeignKeyConstraints: false`. */
function keysOf(metadata: EntityMetadata): Described[] {
  const { relations, ownerColumns, inverseColumns, foreignKeys, ancestorColumns, descendantColumns } = metadata;
  const joining = [ownerColumns, inverseColumns, ancestorColumns, descendantColumns];
  const lists = [
    ...relations.filter((relation) => relation.isWithJoinColumn).map(({ joinColumns }) => joinColumns),
    ...joining,
  ];
  return [
    ...lists.flatMap((columns): Described[] => {
      const parent = columns.at(0)?.referencedColumn?.entityMetadata;
      return parent ? [[columns, parent, columns.map(({ referencedColumn }) => referencedColumn)]] : [];
    }),
    ...foreignKeys.map((key): Described => [key.columns, key.referencedEntityMetadata, key.referencedColumns]),
  ];
}

function relationsByTable(entities: readonly EntityMetadata[], hasSchemas: boolean): Map<string, Relation[]> {
  const schemaOf = ({ tablePath, tableName }: EntityMetadata): string[] =>
    hasSchemas && tablePath !== tableName ? [tablePath.slice(0, -tableName.length - 1)] : [];
  const namesOf = (columns: Described[2]): string[] => columns.map((column) => column?.databaseName ?? '');
  const byTable = new Map<string, Relation[]>();
  for (const metadata of entities.filter(({ tableType }) => tableType !== 'view')) {
    const relations = keysOf(metadata)
      .filter(([columns, , parentColumns]) => columns.length === parentColumns.length)
      .map(([columns, parent, parentColumns]) => ({
        schema: schemaOf(metadata).at(0),
        columns: namesOf(columns),
        parent: exactPath(...schemaOf(parent), parent.tableName),
        parentColumns: namesOf(parentColumns),
        isClosure: metadata.isClosureJunction,
      }));
    const name = metadata.tableName.toLowerCase();
    byTable.set(name, [...(byTable.get(name) ?? []), ...relations]);
  }
  return byTable;
}

/** By the list of entities, which is a new one each time that they are built. */
const known = new WeakMap<object, Map<string, Relation[]>>();

/** For SQLite an entity's path holds no schema, but a handle that TypeORM made up. */
export function relationsOf({ entityMetadatas }: DataSource, table: string, hasSchemas: boolean): readonly Relation[] {
  const byTable = known.get(entityMetadatas) ?? relationsByTable(entityMetadatas, hasSchemas);
  known.set(entityMetadatas, byTable);
  return byTable.get(table.toLowerCase()) ?? [];
}
