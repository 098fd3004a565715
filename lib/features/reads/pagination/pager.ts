import { LRUCache } from 'lru-cache';
import { isObservable, lastValueFrom } from 'rxjs';
import { TABLE } from '../../../options/decorator-fields';
import { codeOnly, count, flag, isFunction, oneOf } from '../../../options/field';
import { checkedOptions } from '../../../options/layer';
import type { Call } from '../../../pipeline/call';
import { DataGuardError } from '../../../support/data-guard.error';
import { log } from '../../../support/log';
import type { PageRequest } from './page-request';
import type { PaginateOptions } from './pagination.api';
import { sortOf } from './sort';

/** One call's offer to page a read. The first fitting read takes it. */
export interface Pager {
  readonly request: PageRequest;
  readonly options: PaginateOptions;
  taken: boolean;
  /** Everything of the page but its list. */
  summary?: { readonly pageSize: number; readonly [field: string]: unknown };
}

declare module '../../../context/context' {
  interface Rules {
    readonly pager?: Pager;
  }

  interface RequestInfo {
    /** The names of the paging parameters; `false` while pagination is switched off. */
    readonly pageParameters: PageRequest['names'] | false;
  }
}

const isText = (value: unknown): boolean => typeof value === 'string' && value !== '';
const allText = (value: unknown): boolean => typeof value === 'object' && Object.values(value ?? [0]).every(isText);

const FIELDS = {
  entity: TABLE,
  sortable: codeOnly('a list of fields, or a map from public names to fields', allText, undefined),
  defaultSort: codeOnly(
    'a field, or { sortBy, isAsc }',
    (value) => isText(value) || isText((value as PageRequest | null)?.sortBy),
    undefined,
  ),
  key: codeOnly(
    'a column, or a list of columns',
    (value) => isText(value) || (Array.isArray(value) && allText(value)),
    undefined,
  ),
  mode: oneOf('offset', 'cursor'),
  count: flag(true),
  defaultSize: count(1),
  maxSize: count(1),
  overflow: oneOf('empty', 'first', 'last'),
  type: codeOnly('a class', isFunction, undefined),
};

export function checkedPaginateOptions(label: string, options: PaginateOptions): PaginateOptions {
  return checkedOptions(label, options, FIELDS);
}

/** The pager that a list read in this call may take. */
export function openPager({
  rules: { pager },
  purpose: { origin, lookup },
  settings,
  isStream,
}: Call): Pager | undefined {
  return pager && !pager.taken && !origin && !lookup && !isStream && settings.pagination ? pager : undefined;
}

export function pageSizeOf({ request, options }: Pager, { settings }: Call): number {
  const { defaultSize = 1, maxSize = 1 } = { ...settings.pagination, ...options };
  return Math.min(request.pageSize ?? defaultSize, maxSize);
}

const pages = new WeakSet<object>();

const warned = new LRUCache<string, true>({ max: 1000 });

function warnOfLongList(name: string): void {
  if (warned.get(name)) return;
  warned.set(name, true);
  log(
    'warn',
    `${name} returned more items than its page holds, so another read than its list may have been paged. ` +
      'Name the one to page in the entity option.',
  );
}

/** Offers a page to the reads of `work`, and makes a page of what it returns. */
export async function runPaged(
  name: string,
  request: PageRequest,
  options: PaginateOptions,
  work: (pager: Pager) => unknown,
): Promise<object> {
  // A bad request is refused before the method does anything, where that can be told.
  if (options.sortable) sortOf({ request, options }, []);
  const pager: Pager = { request, options, taken: false };
  const returned = await work(pager);
  const result = isObservable(returned) ? await lastValueFrom(returned) : returned;
  if (pages.has(result as object)) return result as object;
  if (!pager.summary) {
    throw new DataGuardError(
      'NOTHING_PAGED',
      `${name} is paginated, but made no list read that could be paged. Call find(), getMany(), getRawMany() or a ` +
        'raw SELECT inside it, check its entity option, and keep the pagination section on.',
    );
  }
  if (!Array.isArray(result)) {
    throw new DataGuardError('NOT_PAGEABLE', `${name} is paginated, so it must return its rows as an array.`);
  }
  const isListAndCount = result.length === 2 && Array.isArray(result[0]) && typeof result[1] === 'number';
  const page = { ...pager.summary, list: (isListAndCount ? result[0] : result) as unknown[] };
  if (page.list.length > page.pageSize) warnOfLongList(name);
  pages.add(page);
  return page;
}
