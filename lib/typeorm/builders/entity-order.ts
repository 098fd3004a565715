import type { DataSource, EntityMetadata } from 'typeorm';
import { DriverUtils } from 'typeorm/driver/DriverUtils';
import type { Catalog } from '../../catalog/catalog';
import { notPageable, type Sort, type SortKey } from '../../guards/pagination/sort';
import { exactPath, type Path } from '../../sql/names';
import type { Builder } from './internals';

type ColumnMetadata = EntityMetadata['columns'][number];

export interface EntityKey extends SortKey {
  /** The key in the builder's own ORDER BY. `sql` is the expression behind it, which can stand anywhere. */
  readonly term: string;
  /** The alias whose column it is, if it is a plain column. */
  readonly alias?: string;
}

const pathOf = ({ tablePath }: EntityMetadata): Path => exactPath(...tablePath.split('.'));

/** Looks up the table of every column that the query can be sorted by. */
export function withTablesOf({ expressionMap }: Builder, catalog: Catalog): Catalog {
  const columns = expressionMap.aliases.flatMap((alias) => (alias.hasMetadata ? alias.metadata.columns : []));
  for (const metadata of new Set(columns.map((column) => column.entityMetadata))) catalog.find(pathOf(metadata));
  return catalog;
}

/** The sort keys of an entity query. */
export class EntityOrder {
  private readonly main: { name: string; metadata: EntityMetadata };

  constructor(
    private readonly builder: Builder,
    private readonly dataSource: DataSource,
    private readonly catalog: Catalog,
  ) {
    this.main = builder.expressionMap.mainAlias as NonNullable<Builder['expressionMap']['mainAlias']>;
  }

  /** PostgreSQL cannot compare json. */
  get sortable(): string[] {
    const isSortable = (column: ColumnMetadata): boolean =>
      column.isSelect && !column.isVirtual && !column.isVirtualProperty && column.type !== 'json';
    return this.main.metadata.columns.filter(isSortable).map((column) => column.propertyPath);
  }

  get primaryKeys(): EntityKey[] {
    return this.main.metadata.primaryColumns.map((column) => this.columnKey(this.main.name, column, false));
  }

  outputName(alias: string, column: ColumnMetadata): string {
    return DriverUtils.buildAlias(this.dataSource.driver, undefined, alias, column.databaseName);
  }

  own(): EntityKey[] {
    return Object.entries(this.builder.expressionMap.allOrderBys).map(([term, how]) => {
      const { order, nulls } = typeof how === 'string' ? { order: how, nulls: undefined } : how;
      const descending = order.toUpperCase() === 'DESC';
      return { ...(this.resolve(term, descending) ?? { sql: term, descending, nullable: true }), term, nulls };
    });
  }

  /** A field is a property of the entity, a path through joined relations, `alias.property`, or a select's alias. */
  of({ field, descending }: Sort): EntityKey {
    const { expressionMap } = this.builder;
    let alias = this.main.name;
    let path = field;
    for (;;) {
      const key = this.resolve(`${alias}.${path}`, descending);
      const join = expressionMap.joinAttributes.find(
        ({ parentAlias, relationPropertyPath }) => parentAlias === alias && path.startsWith(`${relationPropertyPath}.`),
      );
      const found = key ?? (join ? undefined : this.resolve(field, descending));
      if (found) return found;
      if (!join)
        throw notPageable(
          `the sortable field "${field}" is no column of the query`,
          'Correct it, or join its relation',
        );
      path = path.slice((join.relationPropertyPath as string).length + 1);
      alias = join.alias.name;
    }
  }

  /** Adds the primary key or, for a view that has none, every sortable column. */
  withTies(keys: readonly EntityKey[], descending: boolean): EntityKey[] {
    const unique =
      this.main.metadata.primaryColumns.length > 0
        ? this.primaryKeys
        : this.sortable.map((field) => this.of({ field, descending }));
    return [
      ...keys,
      ...unique.filter(({ sql }) => !keys.some((key) => key.sql === sql)).map((key) => ({ ...key, descending })),
    ];
  }

  private resolve(term: string, descending: boolean): EntityKey | undefined {
    const { selects, aliases } = this.builder.expressionMap;
    const bare = term.replace(/["`]/g, '');
    const selected = selects.find(({ aliasName }) => aliasName === bare);
    if (selected) {
      const sql = `(${selected.selection})`;
      return {
        ...(selected.selection === term ? undefined : this.resolveColumn(selected.selection, aliases)),
        term: bare,
        sql,
        descending,
        nullable: true,
      };
    }
    const key = this.resolveColumn(bare, aliases);
    return key && { ...key, descending };
  }

  private resolveColumn(name: string, aliases: Builder['expressionMap']['aliases']): EntityKey | undefined {
    for (const alias of aliases.filter(({ hasMetadata }) => hasMetadata)) {
      const column = alias.metadata.columns.find((each) =>
        [
          `${alias.name}.${each.propertyPath}`,
          `${alias.name}.${each.databaseName}`,
          this.outputName(alias.name, each),
        ].includes(name),
      );
      if (column) return this.columnKey(alias.name, column, false);
    }
    return undefined;
  }

  private columnKey(alias: string, column: ColumnMetadata, descending: boolean): EntityKey {
    const { builder, catalog } = this;
    const query = column.isVirtualProperty ? column.query?.(builder.escape(alias)) : undefined;
    const sql = query ? `(${query})` : `${builder.escape(alias)}.${builder.escape(column.databaseName)}`;
    // The database is asked, not the entity: a NULL that the entity does not expect must not lose its row.
    const table = catalog.find(pathOf(column.entityMetadata));
    const stored = table && catalog.column(table, { text: column.databaseName, quoted: true });
    const nullable = alias !== this.main.name || (!column.isPrimary && (stored?.nullable ?? true));
    return {
      term: sql,
      sql,
      alias: query ? undefined : alias,
      descending,
      nullable,
      isEnum: column.type === 'enum' || column.type === 'simple-enum',
    };
  }
}
