import type { GuardContext } from '../../context/principal';
import type { TableTarget } from '../../context/table-target';
import type { CursorPage, Page } from './page';

/** Makes a response of a page. Only the fields of the page's own kind are set. */
export type PageShape = (page: Page<unknown> & Partial<CursorPage<unknown>>) => unknown;

/** A field, fields with commas between and `-` before those that descend, or one with its direction. */
export type SortTerm = string | { sortBy: string; isAsc?: boolean };

/** What the `total` option is told. */
export interface TotalContext extends GuardContext {
  /** Counts exactly, as would be done without the option. */
  readonly count: () => Promise<number>;
}

/** What the client asks for. Text is accepted wherever a query string would carry it. */
export interface PageQuery {
  /** From 1. Default: the first page. */
  pageNo?: number | string;
  /** Lowered to `maxSize`. Default: `defaultSize`. */
  pageSize?: number | string;
  /** One or more of the sortable fields, as in `status,-amount`. */
  sortBy?: string | readonly string[];
  /** Whether `sortBy` ascends: once for all fields, or for each. Default: true. */
  isAsc?: boolean | string | readonly (boolean | string)[];
  /** The previous page's `nextCursor`. */
  cursor?: string;
}

/** The options of `@Paginate()` and `guard.paginate()`. */
export interface PaginateOptions {
  /** Pages the first list read of this entity or table, rather than the first of all. */
  entity?: TableTarget;
  /** What `sortBy` may name: entity properties or raw output columns, or a map from public names to those. */
  sortable?: readonly string[] | Readonly<Record<string, string>>;
  /** The sort when the request names none. Default: the query's own order. */
  defaultSort?: SortTerm | readonly SortTerm[];
  /** For raw SQL: the output columns that make a row unique, where the catalog cannot tell. */
  key?: string | readonly string[];
  /** Whether a page is asked for by its number or by a cursor. Default: `offset`. */
  mode?: 'offset' | 'cursor';
  /** `false` never counts, and gives `hasNext`. */
  count?: boolean;
  /** Gives the total in place of a count, as for an estimate. It is not asked on a last page. */
  total?: (context: TotalContext) => number | string | bigint | PromiseLike<number | string | bigint>;
  /** Overrides `pagination.shape`. For `@Paginate()` alone. */
  shape?: PageShape;
  /** Overrides `pagination.defaultSize`. */
  defaultSize?: number;
  /** Overrides `pagination.maxSize`. */
  maxSize?: number;
  /** Overrides `pagination.overflow`. */
  overflow?: 'empty' | 'first' | 'last';
  /** The class of a list item, for the OpenAPI document. */
  type?: new (...args: never[]) => unknown;
}

/** The defaults and request parameters of `@Paginate()`. */
export interface PaginationConfig {
  /** While off, `@Paginate()` returns the plain list. Default: `true`. Variable: `DATA_GUARD_PAGINATION_ENABLED`. */
  enabled?: boolean;
  /** The size of a page when the request names none. Default: `20`. Variable: `DATA_GUARD_PAGINATION_DEFAULT_SIZE`. */
  defaultSize?: number;
  /** A larger page size is lowered to this. Default: `500`. Variable: `DATA_GUARD_PAGINATION_MAX_SIZE`. */
  maxSize?: number;
  /** Which page answers a number past the end. Default: `empty`. Variable: `DATA_GUARD_PAGINATION_OVERFLOW`. */
  overflow?: 'empty' | 'first' | 'last';
  /**
   * The request parameter with the page's number.
   * Default: `pageNo`. Variable: `DATA_GUARD_PAGINATION_PAGE_NO_PARAM`.
   */
  pageNoParam?: string;
  /**
   * The request parameter with the page's size.
   * Default: `pageSize`. Variable: `DATA_GUARD_PAGINATION_PAGE_SIZE_PARAM`.
   */
  pageSizeParam?: string;
  /**
   * The request parameter with the field to sort by.
   * Default: `sortBy`. Variable: `DATA_GUARD_PAGINATION_SORT_BY_PARAM`.
   */
  sortByParam?: string;
  /**
   * The request parameter with the sort's direction.
   * Default: `isAsc`. Variable: `DATA_GUARD_PAGINATION_IS_ASC_PARAM`.
   */
  isAscParam?: string;
  /**
   * The request parameter with the previous page's `nextCursor`.
   * Default: `cursor`. Variable: `DATA_GUARD_PAGINATION_CURSOR_PARAM`.
   */
  cursorParam?: string;
  /**
   * Encrypts cursors, so that a client cannot read the sort's values in them. At least 16 characters.
   * Default: none. Variable: `DATA_GUARD_PAGINATION_CURSOR_SECRET`.
   */
  cursorSecret?: string;
  /** Gives the pages of `@Paginate()` the form of an existing API. Default: none. No variable. */
  shape?: PageShape | undefined;
}

export const errors = { INVALID_PAGE_QUERY: 400, INVALID_CURSOR: 400, NOTHING_PAGED: 500, NOT_PAGEABLE: 500 } as const;

declare module '../../support/data-guard.error' {
  interface ErrorStatuses extends Readonly<typeof errors> {}
}
