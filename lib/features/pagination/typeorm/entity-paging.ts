import type { Call } from '../../../pipeline/call';
import type { Channel } from '../../../pipeline/channel';
import type { Row } from '../../../pipeline/result';
import { type Builder, toManyAliases } from '../../../typeorm/builders/internals';
import { type CursorSource, pageByCursor } from '../cursor-paging';
import { pageByOffset } from '../offset-paging';
import type { Pager } from '../pager';
import { notPageable, randomOrder, sortOf } from '../sort';
import type { EntityKey } from './entity-order';
import { windowsOf } from './entity-shape';
import type { EntityQuery, EntityWindows } from './entity-windows';
import { sortableOf } from './sortable';

type OwnWindow = Pick<Builder['expressionMap'], 'skip' | 'take' | 'offset' | 'limit'>;

function entityCursorSource(
  windows: EntityWindows,
  leading: readonly EntityKey[],
  within: readonly EntityKey[],
): CursorSource {
  const { order, base } = windows;
  const many = toManyAliases(base);
  const isOfRow = ({ alias, sql, isOfWindow }: EntityKey): boolean =>
    alias ? many.includes(alias) : many.some((name) => isOfWindow || sql.replace(/["`]/g, '').includes(`${name}.`));
  // Once the primary key has spoken, further keys only order an entity's collections.
  const deciding = leading.some(isOfRow) ? order.deciding(leading) : leading;
  if (order.primaryKeys.length === 0 || deciding.some(isOfRow)) {
    throw notPageable(
      'a cursor needs a primary key, and a sort with one value for each entity',
      'Sort by its own columns and then its primary key, or page by offset',
    );
  }
  if (deciding.some((key) => key.isVolatile)) throw randomOrder();
  // One direction throughout lets a single index serve the sort.
  const keys = order.withTies(deciding, deciding.at(-1)?.descending ?? false).map((key) => windows.exposed(key));
  const all = [...keys, ...leading.slice(deciding.length), ...within];
  return {
    keys,
    fetch: (condition, limit, columns) => windows.fetch(all, { offset: 0, limit, condition, columns }),
  };
}

/** The rows of one page of entities. */
export async function pageEntities(
  pager: Pager,
  call: Call,
  channel: Channel,
  query: EntityQuery,
  { skip, take, offset, limit }: OwnWindow,
): Promise<Row[]> {
  const { base, order } = query;
  const { dialect } = channel;
  const sort = sortOf(pager, pager.options.sortable ? [] : sortableOf(base));
  const isMultiplied = toManyAliases(base).length > 0;
  const byRows = offset || (limit ?? undefined) !== undefined;
  // Over a to-many join, offset() and limit() cut through collections, and the page must show them as cut.
  const countsRows = byRows && isMultiplied && !skip && !take;
  if (countsRows) base.offset(offset).limit(limit ?? Number.MAX_SAFE_INTEGER);
  const own = countsRows ? {} : { offset: offset ?? skip, limit: limit ?? take ?? undefined };
  const hasWindow = !!own.offset || own.limit !== undefined;
  const isCursor = pager.options.mode === 'cursor';
  const windows = windowsOf(query, dialect, !isCursor && !hasWindow);
  if (hasWindow) {
    if (order.primaryKeys.length === 0)
      throw notPageable('it has a window of its own, and no primary key', 'Leave skip and take out');
    windows.keep(own.offset ?? 0, own.limit ?? Number.MAX_SAFE_INTEGER);
  }
  const leading = sort.length > 0 ? sort.map((each) => order.of(each)) : windows.own();
  // The query's order of joined collections still holds within each entity.
  const within = sort.length > 0 && isMultiplied ? windows.own() : [];
  if (isCursor) return pageByCursor(pager, call, dialect, entityCursorSource(windows, leading, within));
  const keys = [...order.withTies(leading, false), ...within];
  const page = await pageByOffset(pager, call, channel, {
    fetch: (from, count) => windows.fetch(keys, { offset: from, limit: count }),
    count: () => windows.count(),
  });
  return page.flat();
}
