import type { Row } from '../../../pipeline/result';
import { type Builder, copyOf, loadRows } from '../../../typeorm/builders/internals';
import { orderSql, withoutColumns } from '../sort';
import type { EntityKey } from './entity-order';
import { AS_SUBQUERY, bindCondition, type EntityQuery, EntityWindows, type Window } from './entity-windows';

const ROWS = 'data_guard_rows';
const HELPER = /^data_guard_(key|row|first|place)_\d+$/;

/**
 * Leaves the query as it is, and picks entities from its result. That reads all of it, and is exact for any shape:
 * groups, window functions, DISTINCT ON, and a LIMIT that counts rows.
 */
export class WrappedWindows extends EntityWindows {
  /** The alias under which each sort key's expression is added to the select list. */
  private readonly added = new Map<string, string>();
  private kept?: Window;

  constructor(
    query: EntityQuery,
    private readonly ownKeys: readonly EntityKey[],
  ) {
    super(query);
  }

  own(): EntityKey[] {
    return [...this.ownKeys];
  }

  exposed(key: EntityKey): EntityKey {
    if (key.sql.startsWith(`${ROWS}.`)) return key;
    if (key.output === undefined && !this.added.has(key.sql))
      this.added.set(key.sql, `data_guard_key_${this.added.size}`);
    return { ...key, sql: `${ROWS}.${this.base.escape(key.output ?? (this.added.get(key.sql) as string))}` };
  }

  keep(offset: number, limit: number): void {
    this.kept = { offset, limit };
  }

  async fetch(given: readonly EntityKey[], { offset, limit, condition, columns }: Window): Promise<Row[][]> {
    const keys = given.map((key) => this.exposed(key));
    const { sql, inner } = this.source();
    const outer = this.around(inner).select(`${ROWS}.*`);
    for (const [alias, expression] of columns ?? []) outer.addSelect(expression, alias);
    const rows = condition ? `SELECT * FROM (${sql}) ${ROWS} WHERE ${bindCondition(outer, condition)}` : sql;
    outer
      .from(`(${this.ranked(rows, keys, 1)})`, ROWS)
      .where(within(offset, limit, 1))
      .orderBy({ data_guard_first_1: 'ASC', data_guard_row_1: 'ASC' });
    const found = await loadRows(outer, this.query.runner);
    return this.group(found.map((row) => withoutColumns(row, (name) => HELPER.test(name))));
  }

  count(): Promise<number> {
    const ids = this.ids();
    const { sql, inner } = this.source();
    return this.countRows(ids ? `SELECT DISTINCT ${ids} FROM (${sql}) ${ROWS}` : sql, inner);
  }

  private ids(): string {
    return this.order.primaryKeys.map((key) => this.exposed(key).sql).join(', ');
  }

  /** The caller's query, with every key that has been exposed among its columns. */
  private source(): { sql: string; inner: Builder } {
    const { kept } = this;
    const ownKeys = kept ? this.order.withTies(this.ownKeys, false).map((key) => this.exposed(key)) : [];
    this.ids();
    const inner = copyOf(this.base);
    const map = Object.assign(inner.expressionMap, AS_SUBQUERY);
    for (const [sql, alias] of this.added) inner.addSelect(sql, alias);
    // Where the order picks the rows, it must pick the same ones each time.
    if (map.selectDistinctOn.length === 0 && map.limit === undefined) inner.setOption('disable-global-order').orderBy();
    else if (Object.keys(map.allOrderBys).length > 0 || map.selectDistinctOn.length === 0)
      map.orderBys = { ...map.allOrderBys, ...this.innerTies(inner) };
    const sql = inner.getQuery();
    if (!kept) return { sql, inner };
    return {
      sql: `SELECT * FROM (${this.ranked(sql, ownKeys, 0)}) ${ROWS} WHERE ${within(kept.offset, kept.limit, 0)}`,
      inner,
    };
  }

  private innerTies({ expressionMap: { allOrderBys, selectDistinctOn } }: Builder): Record<string, 'ASC'> {
    // DISTINCT ON wants its own expressions ahead of any other in the order.
    if (Object.keys(allOrderBys).length < selectDistinctOn.length) return {};
    const terms = this.order.primaryKeys.map(({ sql }) => this.added.get(sql) as string);
    return Object.fromEntries(terms.map((term) => [term, 'ASC']));
  }

  /** Numbers the rows, and then the entities by their first row. */
  private ranked(sql: string, keys: readonly EntityKey[], depth: number): string {
    const [row, first] = [`data_guard_row_${depth}`, `data_guard_first_${depth}`];
    const ids = this.ids();
    const adding = (from: string, column: string): string => `SELECT ${ROWS}.*, ${column} FROM (${from}) ${ROWS}`;
    const numbered = adding(sql, `ROW_NUMBER() OVER (ORDER BY ${orderSql(keys)}) AS ${row}`);
    const grouped = adding(numbered, `${ids ? `MIN(${row}) OVER (PARTITION BY ${ids})` : row} AS ${first}`);
    return adding(grouped, `DENSE_RANK() OVER (ORDER BY ${first}) AS data_guard_place_${depth}`);
  }
}

function within(offset: number, limit: number, depth: number): string {
  return `data_guard_place_${depth} BETWEEN ${BigInt(offset) + 1n} AND ${BigInt(offset) + BigInt(limit)}`;
}
