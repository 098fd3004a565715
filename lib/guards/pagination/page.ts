export interface Page<T> {
  total: number;
  pages: number;
  pageNo: number;
  pageSize: number;
  list: T[];
}

/** A page under `count: false`. */
export interface UncountedPage<T> {
  pageNo: number;
  pageSize: number;
  hasNext: boolean;
  list: T[];
}

/** A page under `mode: 'cursor'`. */
export interface CursorPage<T> {
  pageSize: number;
  hasNext: boolean;
  /** Null on the last page. */
  nextCursor: string | null;
  list: T[];
}

/**
 * The same page with other items.
 *
 * @example
 * const page = await guard.paginate({ pageNo: 1 }, () => orders.find());
 * const ids: Page<number> = mapPage(page, (order) => order.id);
 */
export function mapPage<P extends { list: unknown[] }, U>(
  page: P,
  map: (item: P['list'][number], index: number) => U,
): Omit<P, 'list'> & { list: U[] } {
  return { ...page, list: page.list.map((item, index) => map(item, index)) };
}
