import type { DataSource, EntityMetadata, QueryRunner } from 'typeorm';
import { orderSql } from '../../guards/pagination/sort';
import type { Row } from '../../pipeline/result';
import type { EntityKey, EntityOrder } from './entity-order';
import { type Builder, loadRows } from './internals';

/** The aliases that can have several rows for one entity. */
export function toManyAliases({ expressionMap }: Builder): string[] {
  const many = expressionMap.aliases
    .filter((alias) => alias.type === 'from' && alias.name !== expressionMap.mainAlias?.name)
    .map(({ name }) => name);
  for (const { relation, alias, parentAlias } of expressionMap.joinAttributes) {
    if (!relation || relation.isOneToMany || relation.isManyToMany || many.includes(parentAlias ?? ''))
      many.push(alias.name);
  }
  return many;
}

export function restrict(builder: Builder, condition: string): Builder {
  const { expressionMap } = builder;
  const earlier = expressionMap.extraAppendedAndWhereCondition;
  expressionMap.extraAppendedAndWhereCondition = earlier ? `(${earlier}) AND (${condition})` : condition;
  return builder;
}

/** Reads a window of whole entities, each as its rows, in one statement. */
export class EntityRows {
  private readonly metadata: EntityMetadata;
  private readonly alias: string;
  readonly isMultiplied: boolean;

  constructor(
    /** A copy of the caller's builder, without a window of its own. */
    readonly base: Builder,
    readonly order: EntityOrder,
    private readonly dataSource: DataSource,
    private readonly runner: QueryRunner,
  ) {
    ({ metadata: this.metadata, name: this.alias } = base.expressionMap.mainAlias as NonNullable<
      Builder['expressionMap']['mainAlias']
    >);
    this.isMultiplied = this.metadata.primaryColumns.length > 0 && toManyAliases(base).length > 0;
  }

  group(rows: readonly Row[]): Row[][] {
    if (!this.isMultiplied) return rows.map((row) => [row]);
    const names = this.metadata.primaryColumns.map((column) => this.order.outputName(this.alias, column));
    const groups = new Map<string, Row[]>();
    for (const row of rows) {
      const key = JSON.stringify(names.map((name) => (typeof row[name] === 'bigint' ? String(row[name]) : row[name])));
      if (groups.has(key)) groups.get(key)?.push(row);
      else groups.set(key, [row]);
    }
    return [...groups.values()];
  }

  /** `builder` is a copy of `base`, and is used up. `columns` are further expressions to select, by alias. */
  async fetch(
    builder: Builder,
    keys: readonly EntityKey[],
    offset: number,
    limit: number,
    columns?: ReadonlyMap<string, string>,
  ): Promise<Row[][]> {
    if (this.isMultiplied) restrict(builder, this.windowCondition(builder, keys, offset, limit));
    else builder.limit(limit).offset(offset > 0 ? offset : undefined);
    for (const [alias, sql] of columns ?? []) builder.addSelect(sql, alias);
    // A clone loses this flag, which adds the primary keys that TypeORM tells the rows of a partial select apart by.
    builder.expressionMap.queryEntity = true;
    builder.expressionMap.orderBys = Object.fromEntries(
      keys.map(({ term, descending, nulls }) => {
        const order = descending ? 'DESC' : 'ASC';
        // TypeORM 0.3 writes a missing `nulls` out as "undefined".
        return [term, nulls ? { order, nulls } : order];
      }),
    );
    return this.group(await loadRows(builder, this.runner));
  }

  /** Holds for the entities in the window, ranked by their first row, so that any order and any join gives full pages. */
  windowCondition(builder: Builder, keys: readonly EntityKey[], offset: number, limit: number): string {
    const { inner, ids, isPlain } = this.identities(builder);
    const window = `LIMIT ${limit} OFFSET ${offset}`;
    let page: string;
    if (isPlain && keys.every((key) => key.alias === this.alias)) {
      // Without ranking every row, an index on the sort can end the search early.
      const named = keys.map((key, at) => ({ ...key, sql: `data_guard_key_${at}` }));
      keys.forEach(({ sql }, at) => inner.addSelect(sql, named[at].sql));
      page = `${inner.distinct(true).getQuery()} ORDER BY ${orderSql(named)} ${window}`;
    } else {
      inner.addSelect(`ROW_NUMBER() OVER (ORDER BY ${orderSql(keys)})`, 'data_guard_rank');
      page = `SELECT ${ids} FROM (${inner.getQuery()}) data_guard_ranked GROUP BY ${ids} ORDER BY MIN(data_guard_rank) ${window}`;
    }
    return `(${this.order.primaryKeys.map(({ sql }) => sql).join(', ')}) IN (SELECT ${ids} FROM (${page}) data_guard_page)`;
  }

  async count(): Promise<number> {
    const { inner, ids } = this.identities(this.base);
    const entities = this.isMultiplied
      ? `SELECT DISTINCT ${ids} FROM (${inner.getQuery()}) data_guard_rows`
      : inner.getQuery();
    const counting = this.dataSource
      .createQueryBuilder(this.runner)
      .select('COUNT(*)', 'total')
      .from(`(${entities})`, 'data_guard_count');
    const [{ total }] = await loadRows(counting.setParameters(inner.getParameters()).cache(false), this.runner);
    return Number(total);
  }

  /** The query as a subquery that yields primary keys. Its select list stays only where another clause may need it. */
  private identities(builder: Builder): { inner: Builder; ids: string; isPlain: boolean } {
    const inner = builder.clone().setOption('disable-global-order');
    const map = inner.expressionMap;
    const hasAliases = map.selects.some(({ aliasName }) => aliasName);
    const isPlain =
      map.groupBys.length + map.havings.length + map.selectDistinctOn.length === 0 &&
      !map.selectDistinct &&
      !hasAliases;
    if (map.selectDistinctOn.length === 0) inner.orderBy();
    Object.assign(map, { lockMode: undefined, onLocked: undefined, lockTables: undefined, comment: undefined });
    const { primaryKeys } = this.order;
    if (isPlain && primaryKeys.length > 0) inner.select([]);
    const names = primaryKeys.map((_key, at) => `data_guard_id_${at}`);
    primaryKeys.forEach(({ sql }, at) => inner.addSelect(sql, names[at]));
    return { inner, ids: names.join(', '), isPlain };
  }
}
