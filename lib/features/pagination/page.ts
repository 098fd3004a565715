import { origins } from './page-request';

/** A page by offset, with the total. */
export interface Page<T> {
  /** The number of items on all pages. */
  total: number;
  /** The number of pages. */
  pages: number;
  /** This page's number, from 1. */
  pageNo: number;
  /** The most items that a page holds. */
  pageSize: number;
  /** This page's items. */
  list: T[];
}

/** A page under `count: false`. */
export interface UncountedPage<T> {
  /** This page's number, from 1. */
  pageNo: number;
  /** The most items that a page holds. */
  pageSize: number;
  /** Whether another page follows. */
  hasNext: boolean;
  /** This page's items. */
  list: T[];
}

/** A page under `mode: 'cursor'`. */
export interface CursorPage<T> {
  /** The most items that a page holds. */
  pageSize: number;
  /** Whether another page follows. */
  hasNext: boolean;
  /** The `cursor` that asks for the next page. Null on the last. */
  nextCursor: string | null;
  /** This page's items. */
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
  const mapped = { ...page, list: page.list.map((item, index) => map(item, index)) };
  const origin = origins.get(page);
  if (origin) origins.set(mapped, origin);
  return mapped;
}
