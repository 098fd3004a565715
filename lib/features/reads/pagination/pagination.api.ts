import type { TableTarget } from '../../../context/table-target';

/** What the client asks for. Text is accepted wherever a query string would carry it. */
export interface PageQuery {
  /** From 1. Default: the first page. */
  pageNo?: number | string;
  /** Lowered to `maxSize`. Default: `defaultSize`. */
  pageSize?: number | string;
  /** One of the sortable fields. */
  sortBy?: string;
  /** Whether `sortBy` ascends. Default: true. */
  isAsc?: boolean | string;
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
  defaultSort?: string | { sortBy: string; isAsc?: boolean };
  /** For raw SQL: the output columns that make a row unique, where the catalog cannot tell. */
  key?: string | readonly string[];
  /** Whether a page is asked for by its number or by a cursor. Default: `offset`. */
  mode?: 'offset' | 'cursor';
  /** `false` never counts, and gives `hasNext`. */
  count?: boolean;
  /** Overrides `pagination.defaultSize`. */
  defaultSize?: number;
  /** Overrides `pagination.maxSize`. */
  maxSize?: number;
  /** Overrides `pagination.overflow`. */
  overflow?: 'empty' | 'first' | 'last';
  /** The class of a list item, for the OpenAPI document. */
  type?: new (...args: never[]) => unknown;
}

/** A validated `PageQuery`, with the names under which the client sent it. */
export interface PageRequest {
  readonly pageNo: number;
  readonly pageSize?: number;
  readonly sortBy?: string;
  readonly isAsc?: boolean;
  readonly cursor?: string;
  readonly names: Readonly<Record<keyof PageQuery, string>>;
}

/** One call's offer to page a read. The first fitting read takes it. */
export interface Pager {
  readonly request: PageRequest;
  readonly options: PaginateOptions;
  taken: boolean;
  /** Everything of the page but its list. */
  summary?: { readonly pageSize: number; readonly [field: string]: unknown };
}
