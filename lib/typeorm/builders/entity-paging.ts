import type { Pager } from '../../context/paging';
import { pageByCursor } from '../../guards/pagination/cursor-paging';
import { pageByOffset } from '../../guards/pagination/offset-paging';
import { notPageable, sortOf } from '../../guards/pagination/sort';
import type { Call } from '../../pipeline/call';
import type { Row } from '../../pipeline/result';
import type { Dialect } from '../../sql/dialect';
import type { EntityKey } from './entity-order';
import { type EntityRows, restrict, toManyAliases } from './entity-rows';

/** The caller's own `skip` and `take`. */
export interface OwnWindow {
  readonly offset: number;
  readonly limit?: number;
}

function pageEntitiesByCursor(
  pager: Pager,
  call: Call,
  dialect: Dialect,
  rows: EntityRows,
  leading: EntityKey[],
): Promise<Row[][]> {
  const many = toManyAliases(rows.base);
  const isToMany = ({ alias, sql }: EntityKey): boolean =>
    alias ? many.includes(alias) : many.some((name) => sql.replace(/["`]/g, '').includes(`${name}.`));
  if (rows.order.primaryKeys.length === 0 || leading.some(isToMany)) {
    throw notPageable(
      'a cursor needs a primary key, and a sort with one value for each entity',
      'Sort by its own columns, or page by offset',
    );
  }
  // One direction throughout lets a single index serve the sort.
  const keys = rows.order.withTies(leading, leading.at(-1)?.descending ?? false);
  return pageByCursor(pager, call, dialect, {
    keys,
    fetch(condition, limit, columns) {
      const builder = rows.base.clone();
      const sql = condition?.map((part, at) => {
        if (typeof part === 'string') return part;
        builder.setParameter(`data_guard_after_${at}`, part.bind);
        return `:data_guard_after_${at}`;
      });
      if (sql) restrict(builder, sql.join(''));
      return rows.fetch(builder, keys, 0, limit, columns);
    },
  });
}

/** The rows of one page of entities. */
export async function pageEntities(
  pager: Pager,
  call: Call,
  dialect: Dialect,
  rows: EntityRows,
  own: OwnWindow,
): Promise<Row[]> {
  const { base, order } = rows;
  const sort = sortOf(pager, order.sortable);
  if (own.offset > 0 || own.limit !== undefined) {
    if (order.primaryKeys.length === 0)
      throw notPageable('it has a window of its own, and no primary key', 'Leave skip and take out');
    restrict(
      base,
      rows.windowCondition(base, order.withTies(order.own(), false), own.offset, own.limit ?? Number.MAX_SAFE_INTEGER),
    );
  }
  // The query's order of joined collections still holds within each entity.
  const many = toManyAliases(base);
  const leading = sort ? [order.of(sort)] : order.own();
  if (pager.options.mode === 'cursor') return (await pageEntitiesByCursor(pager, call, dialect, rows, leading)).flat();
  const within = sort
    ? order.own().filter(({ alias, sql }) => alias && many.includes(alias) && sql !== leading[0].sql)
    : [];
  const keys = [...order.withTies(leading, false), ...within];
  const page = await pageByOffset(pager, call, {
    fetch: (offset, limit) => rows.fetch(base.clone(), keys, offset, limit),
    count: () => rows.count(),
  });
  return page.flat();
}
