import type { Pager } from '../../context/paging';
import type { Call } from '../../pipeline/call';
import type { Row } from '../../pipeline/result';
import type { Dialect } from '../../sql/dialect';
import { decodeCursor, encodeCursor, type Position } from './cursor';
import { type KeysetCondition, segmentsAfter } from './keyset';
import { pageSizeOf } from './pager';
import type { SortKey } from './sort';

export interface CursorSource {
  /** Together unique. */
  readonly keys: readonly SortKey[];
  /** Each item as its rows. `columns` are further expressions to select, by alias. */
  fetch(condition: KeysetCondition | undefined, limit: number, columns: ReadonlyMap<string, string>): Promise<Row[][]>;
}

const aliasOf = (key: number, form: number): string => `data_guard_${key}_${form}`;

/** A driver's own value, unless it may have lost digits, as a Date and a large or single-precision number do. */
function positionOf([value, text, number]: unknown[], key: SortKey): Position {
  if (value === null || value === undefined) return null;
  if (ArrayBuffer.isView(value)) return value as Uint8Array;
  if (key.isEnum && number !== undefined) return Number(number);
  if (typeof value !== 'number' || !Number.isFinite(value)) return text as string;
  return Number.isInteger(value) && !Number.isSafeInteger(value) && /^-?\d+$/.test(text as string)
    ? (text as string)
    : Number(number ?? value);
}

export async function pageByCursor(pager: Pager, call: Call, dialect: Dialect, source: CursorSource): Promise<Row[][]> {
  const { keys } = source;
  const { cursor, names } = pager.request;
  const pageSize = pageSizeOf(pager, call);
  const order = keys.map(({ sql, descending }) => `${sql.replace(/.*\.|["`]/g, '')}${descending ? '-' : '+'}`).join();
  const forms = keys.map((key) => dialect.exactForms(key.sql));
  const columns = new Map(forms.flatMap((sqls, key) => sqls.map((sql, form) => [aliasOf(key, form), sql])));

  const segments = cursor
    ? segmentsAfter(keys, decodeCursor(cursor, order, keys.length, names.cursor), dialect)
    : [undefined];
  let items: Row[][] = [];
  for (const condition of segments) {
    if (items.length <= pageSize)
      items = items.concat(await source.fetch(condition, pageSize + 1 - items.length, columns));
  }
  const hasNext = items.length > pageSize;
  const page = items.slice(0, pageSize);
  const positions = (): Position[] =>
    keys.map((key, at) =>
      positionOf(
        forms[at].map((_sql, form) => page[pageSize - 1][0][aliasOf(at, form)]),
        key,
      ),
    );
  pager.summary = { pageSize, hasNext, nextCursor: hasNext ? encodeCursor(positions(), order) : null };
  return page.map((rows) =>
    rows.map((row) => Object.fromEntries(Object.entries(row).filter(([name]) => !columns.has(name)))),
  );
}
