import { isObservable, lastValueFrom } from 'rxjs';
import { currentContext } from '../../context/frames';
import { describeTarget } from '../../context/table-target';
import { processLog } from '../../context/throttled-log';
import { DataGuardError } from '../../support/data-guard.error';
import { withPageFields, listInEnvelope } from './envelope';
import { checkPassedOn, nestedIn } from './nested-calls';
import { origins, PLAIN_NAMES, readPageRequest } from './page-request';
import type { Offer, Pager } from './pager';
import type { PageShape, PaginateOptions } from './pagination.api';
import { sortOf } from './sort';

type AnyPage = Parameters<PageShape>[0];

export interface PagedCall {
  readonly name: string;
  readonly instance?: unknown;
  /** Without one, the page is that which the caller asks for, or else the request. */
  readonly query?: object;
  readonly options: PaginateOptions;
  /** Whether a guard that pages is known to be there. Otherwise the method's reads may be mocks. */
  readonly mustPage: boolean;
  /** Whether the result is a response, which may have any form. Otherwise it is a page. */
  readonly isResponse: boolean;
}

/** The page behind each response that has another form. */
const responses = new WeakMap<object, AnyPage>();

function warnOfLongList(name: string): void {
  processLog.warnOnce(
    `${name} returned more items than its page holds, so another read than its list may have been paged. ` +
      'Name the one to page in the entity option.',
  );
}

/** The rows in a list, or in what `findAndCount()` gives. Undefined for anything else. */
function listIn(result: unknown): unknown[] | undefined {
  if (!Array.isArray(result)) return undefined;
  const isListAndCount = result.length === 2 && Array.isArray(result[0]) && typeof result[1] === 'number';
  return (isListAndCount ? result[0] : result) as unknown[];
}

function responseOf(result: unknown, page: AnyPage, { options }: PagedCall): unknown {
  const shape = options.shape ?? (origins.get(page)?.shape as PageShape | undefined);
  const isOwn = !responses.has(result as object) && result !== page && !Array.isArray(result);
  const response = isOwn ? withPageFields(result as object, page) : shape ? shape(page) : page;
  if (response !== page && typeof response === 'object' && response !== null) responses.set(response, page);
  return response;
}

function pageOf(result: unknown, { summary, settings, request }: Pager, { name }: PagedCall): AnyPage {
  const list = listIn(result) ?? listInEnvelope(result);
  if (!list) {
    throw new DataGuardError(
      'NOT_PAGEABLE',
      `${name} is paginated, so it must return its rows as an array, or as the one list of an object such as { items, total }.`,
    );
  }
  const whole = {
    total: list.length,
    pages: Math.min(list.length, 1),
    pageNo: 1,
    pageSize: list.length,
    hasNext: false,
    nextCursor: null,
  };
  const page = { ...(summary ?? whole), list } as AnyPage;
  if (list.length > page.pageSize) warnOfLongList(name);
  origins.set(page, { request, shape: settings?.pagination?.shape });
  return page;
}

function offerOf({ name, instance, query, options, isResponse }: PagedCall): Offer {
  const own = { options, instance, isTyped: !isResponse };
  if (query !== undefined) return { ...own, request: readPageRequest(query, PLAIN_NAMES) };
  const { who, rules } = currentContext();
  const { entity = options.entity } = rules.pager?.options ?? {};
  const isForAnother = entity && options.entity && describeTarget(entity) !== describeTarget(options.entity);
  const open = rules.pager?.taken === false && !isForAnother ? rules.pager : undefined;
  const request =
    open?.request ?? readPageRequest(who.request?.query ?? {}, who.request?.pageParameters || PLAIN_NAMES);
  // A method's decorator beats that of its class.
  const caller = instance !== undefined && open?.instance === instance ? open.caller : open;
  return caller ? nestedIn(caller, { ...own, request }, name) : { ...own, request };
}

/** Offers a page to the reads of `work`, and makes a page of what it returns. */
export async function runPaged(call: PagedCall, work: (pager: Pager) => unknown): Promise<unknown> {
  const { name, options, mustPage, isResponse } = call;
  const pager: Pager = { ...offerOf(call), taken: false };
  // A bad request is refused before the method does anything, where that can be told.
  if (pager.options.sortable) sortOf(pager);
  const returned = await work(pager);
  const result = isObservable(returned) ? await lastValueFrom(returned) : returned;
  const inner = responses.get(result as object);
  const origin = origins.get(inner ?? (result as object));
  if (origin) checkPassedOn(origin.request, pager, name);
  if (inner) return !isResponse ? inner : options.shape ? responseOf(result, inner, call) : result;
  const isPage = origin !== undefined;
  if (!isPage && !pager.summary && (mustPage || pager.settings?.pagination)) {
    throw new DataGuardError(
      'NOTHING_PAGED',
      `${name} is paginated, but made no list read that could be paged. Call find(), getMany(), getRawMany() or a ` +
        'raw SELECT inside it, and check its entity option.',
    );
  }
  if (!isPage && !pager.summary && isResponse) return result;
  const page = isPage ? (result as AnyPage) : pageOf(result, pager, call);
  return isResponse ? responseOf(result, page, call) : page;
}
