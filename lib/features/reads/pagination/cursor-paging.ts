import type { Call } from '../../../pipeline/call';
import type { Row } from '../../../pipeline/result';
import type { Dialect } from '../../../sql/dialect';
import { decodeCursor, encodeCursor } from './cursor';
import { type KeysetCondition, segmentsAfter } from './keyset';
import { type Pager, pageSizeOf } from './pager';
import { Positions } from './positions';
import { type SortKey, withoutColumns } from './sort';

export interface CursorSource {
  /** Together unique. */
  readonly keys: readonly SortKey[];
  /** Each item as its rows. `columns` are further expressions to select, by alias. */
  fetch(condition: KeysetCondition | undefined, limit: number, columns: ReadonlyMap<string, string>): Promise<Row[][]>;
}

export async function pageByCursor(pager: Pager, call: Call, dialect: Dialect, source: CursorSource): Promise<Row[][]> {
  const { keys } = source;
  const { cursor, names } = pager.request;
  const pageSize = pageSizeOf(pager, call);
  const sealing = {
    order: keys.map(({ label, descending }) => `${label}${descending ? '-' : '+'}`).join(),
    secret: call.settings.pagination?.cursorSecret,
  };
  const segments = cursor
    ? segmentsAfter(keys, decodeCursor(cursor, sealing, keys.length, names.cursor), dialect)
    : [undefined];

  const positions = new Positions(keys, dialect);
  const items = await positions.read(async (columns) => {
    let found: Row[][] = [];
    for (const condition of segments) {
      if (found.length <= pageSize)
        found = found.concat(await source.fetch(condition, pageSize + 1 - found.length, columns));
    }
    return found;
  });
  const hasNext = items.length > pageSize;
  const nextCursor = hasNext ? encodeCursor(positions.after(items, pageSize - 1), sealing) : null;
  pager.summary = { pageSize, hasNext, nextCursor };
  const { columns } = positions;
  return items.slice(0, pageSize).map((rows) => rows.map((row) => withoutColumns(row, (name) => columns.has(name))));
}
