import { callback, codeOnly, count, flag, isFunction, oneOf, TABLE } from '../../options/field';
import { checkedOptions } from '../../options/layer';
import type { Settings } from '../../options/schema';
import type { Call } from '../../pipeline/call';
import type { PageRequest } from './page-request';
import type { PaginateOptions } from './pagination.api';

export interface Offer {
  readonly request: PageRequest;
  readonly options: PaginateOptions;
  /** Its result has the type of one kind of page, and must be of that kind. */
  readonly isTyped: boolean;
  /** That of the decorated method. */
  readonly instance?: unknown;
  /** The outer offer that it has taken up. */
  readonly caller?: Offer;
}

/** One call's offer to page a read. The first fitting read takes it. */
export interface Pager extends Offer {
  taken: boolean;
  /** The raw read that has taken it, which an interceptor may send on more than once. */
  takenBy?: Call;
  /** The summary of each of those attempts, by its rows. */
  attempts?: Map<unknown, Pager['summary']>;
  /** Those of the guard that a statement of the call has met, if any has. */
  settings?: Settings;
  /** Everything of the page but its list. */
  summary?: { readonly pageSize: number; readonly [field: string]: unknown };
}

declare module '../../context/context' {
  interface Rules {
    readonly pager?: Pager;
  }

  interface RequestInfo {
    /** The names of the paging parameters; `false` while pagination is switched off. */
    pageParameters?: PageRequest['names'] | false;
  }
}

const isText = (value: unknown): boolean => typeof value === 'string' && value !== '';
const allText = (value: unknown): boolean => typeof value === 'object' && Object.values(value ?? [0]).every(isText);

const FIELDS = {
  entity: TABLE,
  sortable: codeOnly('a list of fields, or a map from public names to fields', allText, undefined),
  defaultSort: codeOnly(
    'a field or { sortBy, isAsc }, or a list of those',
    (value) => [value].flat().every((term) => isText(term) || isText((term as PageRequest | null)?.sortBy)),
    undefined,
  ),
  key: codeOnly(
    'a column, or a list of columns',
    (value) => isText(value) || (Array.isArray(value) && allText(value)),
    undefined,
  ),
  mode: oneOf('offset', 'cursor'),
  count: flag(true),
  total: callback(),
  shape: callback(),
  defaultSize: count(1),
  maxSize: count(1),
  overflow: oneOf('empty', 'first', 'last'),
  type: codeOnly('a class', isFunction, undefined),
};

export function checkedPaginateOptions(label: string, options: PaginateOptions): PaginateOptions {
  return checkedOptions(label, options, FIELDS);
}

/** The pager that a list read in this call may take. */
export function openPager(call: Call): Pager | undefined {
  const { rules, purpose, settings, isStream } = call;
  const { pager } = rules;
  if (!pager) return undefined;
  pager.settings = settings;
  const isOpen = !pager.taken || pager.takenBy === call;
  return isOpen && !purpose.origin && !purpose.lookup && !isStream && settings.pagination ? pager : undefined;
}

export function pageSizeOf({ request, options }: Pager, { settings }: Call): number {
  const { defaultSize = 1, maxSize = 1 } = { ...settings.pagination, ...options };
  return Math.min(request.pageSize ?? defaultSize, maxSize);
}
