import { readSql } from '../../../pipeline/plan';
import type { Row } from '../../../pipeline/result';
import type { Dialect } from '../../../sql/dialect';
import { type Builder, copyOf, loadRows, toManyAliases } from '../../../typeorm/builders/internals';
import { orderSql } from '../sort';
import type { EntityKey } from './entity-order';
import { AS_SUBQUERY, bindCondition, type EntityQuery, EntityWindows, type Window } from './entity-windows';

function restrict(builder: Builder, condition: string): void {
  const { expressionMap } = builder;
  const earlier = expressionMap.extraAppendedAndWhereCondition;
  expressionMap.extraAppendedAndWhereCondition = earlier ? `(${earlier}) AND (${condition})` : condition;
}

/** Whether the expression is one call of JSON_EXTRACT(), with nothing but brackets around it. */
function isJsonExtract(sql: string, dialect: Dialect): boolean {
  if (!/^[\s(]*JSON_EXTRACT\s*\(/i.test(sql)) return false;
  const { tokens } = readSql(sql, dialect);
  const opening = tokens.find(({ key }, at) => key === '(' && tokens[at - 1]?.key === 'JSON_EXTRACT');
  return opening !== undefined && /^[\s)]*$/.test(sql.slice(tokens[opening.link].end));
}

/** Edits the query's own WHERE, ORDER BY and LIMIT, so that its indexes serve. That is exact only row by row. */
export class EditedWindows extends EntityWindows {
  private readonly isMultiplied =
    this.order.main.metadata.primaryColumns.length > 0 && toManyAliases(this.base).length > 0;

  constructor(
    query: EntityQuery,
    private readonly dialect: Dialect,
  ) {
    super(query);
  }

  own(): EntityKey[] {
    return this.order.own();
  }

  /** Without brackets, `a OR b` would come apart in a comparison. */
  exposed(key: EntityKey): EntityKey {
    if (key.alias !== undefined) return key;
    // MariaDB sorts what JSON_EXTRACT() gives with its quotes, and compares it without them.
    const isJson = this.dialect.jsonIsText && isJsonExtract(key.sql, this.dialect);
    return { ...key, sql: `${isJson ? 'CONCAT' : ''}(${key.sql})` };
  }

  keep(offset: number, limit: number): void {
    restrict(this.base, this.windowCondition(this.base, this.order.withTies(this.own(), false), offset, limit));
  }

  async fetch(keys: readonly EntityKey[], { offset, limit, condition, columns }: Window): Promise<Row[][]> {
    const builder = copyOf(this.base);
    if (condition) restrict(builder, bindCondition(builder, condition));
    if (this.isMultiplied) restrict(builder, this.windowCondition(builder, keys, offset, limit));
    else builder.limit(limit).offset(offset > 0 ? offset : undefined);
    for (const [alias, sql] of columns ?? []) builder.addSelect(sql, alias);
    const orderBys: Builder['expressionMap']['orderBys'] = {};
    for (const { term, descending, nulls } of keys) {
      const order = descending ? 'DESC' : 'ASC';
      // TypeORM 0.3 writes a missing `nulls` out as "undefined".
      orderBys[term] ??= nulls ? { order, nulls } : order;
    }
    builder.expressionMap.orderBys = orderBys;
    return this.group(await loadRows(builder, this.query.runner));
  }

  count(): Promise<number> {
    const { inner, ids } = this.identities(this.base);
    return this.countRows(
      this.isMultiplied ? `SELECT DISTINCT ${ids} FROM (${inner.getQuery()}) data_guard_rows` : inner.getQuery(),
      inner,
    );
  }

  /** Holds for the entities in the window, ranked by their first row, so that any order and any join gives full pages. */
  private windowCondition(builder: Builder, keys: readonly EntityKey[], offset: number, limit: number): string {
    const { inner, ids, isPlain } = this.identities(builder);
    const window = `LIMIT ${limit} OFFSET ${offset}`;
    const deciding = this.order.deciding(keys);
    let page: string;
    if (isPlain && deciding.every((key) => key.alias === this.order.main.name)) {
      // Without ranking every row, an index on the sort can end the search early.
      const named = deciding.map((key, at) => ({ ...key, sql: `data_guard_key_${at}` }));
      deciding.forEach(({ sql }, at) => inner.addSelect(sql, named[at].sql));
      page = `${inner.distinct(true).getQuery()} ORDER BY ${orderSql(named)} ${window}`;
    } else {
      inner.addSelect(`ROW_NUMBER() OVER (ORDER BY ${orderSql(deciding)})`, 'data_guard_rank');
      page = `SELECT ${ids} FROM (${inner.getQuery()}) data_guard_ranked GROUP BY ${ids} ORDER BY MIN(data_guard_rank) ${window}`;
    }
    return `(${this.order.primaryKeys.map(({ sql }) => sql).join(', ')}) IN (SELECT ${ids} FROM (${page}) data_guard_page)`;
  }

  /** The query as a subquery that yields primary keys. Its select list stays only where another clause may need it. */
  private identities(builder: Builder): { inner: Builder; ids: string; isPlain: boolean } {
    const inner = builder.clone().setOption('disable-global-order').orderBy();
    const map = inner.expressionMap;
    // SQLite alone lets a condition use the list's aliases. MySQL refuses a subquery that has one name twice.
    const isPlain =
      map.groupBys.length + map.havings.length === 0 &&
      (this.dialect.name !== 'sqlite' ||
        map.selects.every(({ selection, aliasName }) => !aliasName && this.order.isOfEntities(selection)));
    Object.assign(map, AS_SUBQUERY, { lockMode: undefined, onLocked: undefined, lockTables: undefined });
    const { primaryKeys } = this.order;
    if (isPlain && primaryKeys.length > 0) inner.select([]);
    const names = primaryKeys.map((_key, at) => `data_guard_id_${at}`);
    primaryKeys.forEach(({ sql }, at) => inner.addSelect(sql, names[at]));
    return { inner, ids: names.join(', '), isPlain };
  }
}
