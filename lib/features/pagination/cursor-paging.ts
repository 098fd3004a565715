import type { Call } from '../../pipeline/call';
import type { Row } from '../../pipeline/result';
import type { Dialect } from '../../sql/dialect';
import {
  type CursorOptions,
  decodeCursor,
  encodeCursor,
  invalidCursor,
  type Mark,
  MAX_CURSOR_LENGTH,
  type Position,
} from './cursor';
import { isDigest, matchesDigests, shortened } from './cursor-digests';
import { Positions } from './cursor-positions';
import { equalTo, type KeysetCondition, segmentsAfter } from './keyset';
import { type Pager, pageSizeOf } from './pager';
import { notPageable, type SortKey, withoutColumns } from './sort';

export interface CursorSource {
  /** Together unique. */
  readonly keys: readonly SortKey[];
  /** Each item as its rows. `columns` are further expressions to select, by alias. */
  fetch(condition: KeysetCondition | undefined, limit: number, columns: ReadonlyMap<string, string>): Promise<Row[][]>;
}

/** Turns cursors into conditions and rows into cursors, for one read. */
class Cursors {
  readonly positions: Positions;
  private readonly options: CursorOptions;

  constructor(
    private readonly source: CursorSource,
    private readonly dialect: Dialect,
    secret: string | undefined,
  ) {
    this.positions = new Positions(source.keys, dialect);
    const order = source.keys.map(({ label, descending }) => `${label}${descending ? '-' : '+'}`).join();
    this.options = { order, secret };
  }

  /** The rows that follow, as conditions to read one after the other. */
  async open(cursor: string, parameter: string): Promise<KeysetCondition[]> {
    const { source, dialect } = this;
    const { keys } = source;
    const [last, next] = decodeCursor(cursor, this.options, keys.length, parameter);
    const after = await this.find(last);
    if (after) return segmentsAfter(keys, after, dialect);
    const first = next && (await this.find(next));
    if (first) return [equalTo(keys, first), ...segmentsAfter(keys, first, dialect)];
    throw invalidCursor(parameter, 'stands between two rows that have both changed');
  }

  /** One that would be too long names the page's last row, and the one after it for when that is gone. */
  async after(items: readonly Row[][], index: number): Promise<string> {
    const last = this.positions.after(items, index);
    const whole = encodeCursor(last, this.options);
    if (whole.length <= MAX_CURSOR_LENGTH) return whole;
    const marks = [last, this.positions.after(items, index + 1)].map(shortened);
    const cursor = encodeCursor(marks.flat(), this.options);
    if (cursor.length <= MAX_CURSOR_LENGTH && (await this.find(marks[0]))) return cursor;
    throw notPageable(
      'the values that make a row unique are too long for a cursor',
      'Give a shorter key, or page by offset',
    );
  }

  private async find(marks: readonly Mark[]): Promise<Position[] | undefined> {
    if (!marks.some(isDigest)) return marks as Position[];
    const { source, positions } = this;
    const condition = equalTo(
      source.keys,
      marks.map((mark) => (isDigest(mark) ? undefined : mark)),
    );
    const items = await positions.read((columns) => source.fetch(condition, 1, columns));
    const found = items.length > 0 ? positions.after(items, 0) : undefined;
    return found && matchesDigests(marks, found) ? found : undefined;
  }
}

export async function pageByCursor(pager: Pager, call: Call, dialect: Dialect, source: CursorSource): Promise<Row[]> {
  const { cursor, names } = pager.request;
  const pageSize = pageSizeOf(pager, call);
  const cursors = new Cursors(source, dialect, call.settings.pagination?.cursorSecret);
  const segments = cursor ? await cursors.open(cursor, names.cursor) : [undefined];
  const items = await cursors.positions.read(async (columns) => {
    let found: Row[][] = [];
    for (const condition of segments) {
      if (found.length <= pageSize)
        found = found.concat(await source.fetch(condition, pageSize + 1 - found.length, columns));
    }
    return found;
  });
  const { columns } = cursors.positions;
  const hasNext = items.length > pageSize;
  pager.summary = { pageSize, hasNext, nextCursor: hasNext ? await cursors.after(items, pageSize - 1) : null };
  return items
    .slice(0, pageSize)
    .flatMap((rows) => rows.map((row) => withoutColumns(row, (name) => columns.has(name))));
}
