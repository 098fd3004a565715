import type { DataSource, EntityMetadata } from 'typeorm';
import { DriverUtils } from 'typeorm/driver/DriverUtils';
import type { Catalog } from '../../../catalog/catalog';
import { exactPath, type Path } from '../../../sql/names';
import type { Builder } from '../../../typeorm/builders/internals';
import type { ColumnMetadata } from '../../../typeorm/entities/properties';
import { labelOf, notPageable, type Sort, type SortKey } from '../sort';
import { canBeOrdered } from './sortable';

export interface EntityKey extends SortKey {
  /** The key in the builder's own ORDER BY. `sql` is the expression behind it, which can stand anywhere. */
  readonly term: string;
  /** The alias whose column it is, if it is a plain column. */
  readonly alias?: string;
  /** The name under which the query selects it, where that is known. */
  readonly output?: string;
  readonly isVolatile?: boolean;
  /** It is, or computes with, a window function. */
  readonly isOfWindow?: boolean;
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
  readonly main: { name: string; metadata: EntityMetadata };

  constructor(
    private readonly builder: Builder,
    private readonly dataSource: DataSource,
    private readonly catalog: Catalog,
  ) {
    this.main = builder.expressionMap.mainAlias as NonNullable<Builder['expressionMap']['mainAlias']>;
  }

  get primaryKeys(): EntityKey[] {
    return this.main.metadata.primaryColumns.map((column) => this.columnKey(this.main.name, column));
  }

  outputName(alias: string, column: ColumnMetadata): string {
    return DriverUtils.buildAlias(this.dataSource.driver, undefined, alias, column.databaseName);
  }

  own(): EntityKey[] {
    return Object.entries(this.builder.expressionMap.allOrderBys).map(([term, how]) => {
      const { order, nulls } = typeof how === 'string' ? { order: how, nulls: undefined } : how;
      const descending = order.toUpperCase() === 'DESC';
      return {
        ...(this.resolve(term, descending) ?? { sql: term, label: labelOf(term), descending, nullable: true }),
        term,
        nulls,
      };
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

  /** Adds the primary key or, for a view that has none, every column that can be ordered. */
  withTies(keys: readonly EntityKey[], descending: boolean): EntityKey[] {
    const unique =
      this.main.metadata.primaryColumns.length > 0
        ? this.primaryKeys
        : this.main.metadata.columns.filter(canBeOrdered).map((column) => this.columnKey(this.main.name, column));
    return [
      ...keys,
      ...unique.filter(({ sql }) => !keys.some((key) => key.sql === sql)).map((key) => ({ ...key, descending })),
    ];
  }

  /** The keys up to the last part of the primary key. No two entities are equal in those. */
  deciding(keys: readonly EntityKey[]): readonly EntityKey[] {
    const places = this.primaryKeys.map((part) => keys.findIndex(({ sql }) => sql === part.sql));
    return places.length === 0 || places.includes(-1) ? keys : keys.slice(0, Math.max(...places) + 1);
  }

  /** Whether a selection is an alias of an entity, or one of its properties. */
  isOfEntities(selection: string): boolean {
    const { aliases } = this.builder.expressionMap;
    const isAlias = aliases.some(({ name, hasMetadata }) => hasMetadata && name === selection);
    return isAlias || this.resolveColumn(selection) !== undefined;
  }

  /** The column that this SQL is, if it is one. */
  columnCalled(sql: string): EntityKey | undefined {
    return this.resolveColumn(sql.replace(/["`]/g, ''));
  }

  private resolve(term: string, descending: boolean): EntityKey | undefined {
    const { selects } = this.builder.expressionMap;
    const bare = term.replace(/["`]/g, '');
    const selected = selects.find(({ aliasName }) => aliasName === bare);
    if (selected) {
      const column = selected.selection === term ? undefined : this.resolveColumn(selected.selection);
      const sql = `(${selected.selection})`;
      return { ...column, term: bare, sql, label: labelOf(sql), descending, nullable: true };
    }
    const key = this.resolveColumn(bare);
    return key && { ...key, descending };
  }

  private resolveColumn(name: string): EntityKey | undefined {
    for (const alias of this.builder.expressionMap.aliases.filter(({ hasMetadata }) => hasMetadata)) {
      const column = alias.metadata.columns.find((each) =>
        [
          `${alias.name}.${each.propertyPath}`,
          `${alias.name}.${each.databaseName}`,
          this.outputName(alias.name, each),
        ].includes(name),
      );
      if (column) return this.columnKey(alias.name, column);
    }
    return undefined;
  }

  private columnKey(alias: string, column: ColumnMetadata): EntityKey {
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
      label: labelOf(sql),
      alias: query ? undefined : alias,
      descending: false,
      nullable,
      type: query ? undefined : stored?.type,
    };
  }
}
