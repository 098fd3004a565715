import { AsyncResource } from 'node:async_hooks';
import { RULES_FOR } from '../../context/context';
import { asApplication } from '../../context/frames';
import type { Call } from '../../pipeline/call';
import type { Channel } from '../../pipeline/channel';
import { DataGuardError } from '../../support/data-guard.error';
import { contextOf } from '../guard-context';
import { type Pager, pageSizeOf } from './pager';

export interface OffsetSource<T> {
  fetch(offset: number, limit: number): Promise<T[]>;
  count(): Promise<number>;
}

/** The application's estimate, where it has one. Its queries use the page's connection, which is held meanwhile. */
async function totalOf({ options }: Pager, call: Call, lender: Channel, count: () => Promise<number>): Promise<number> {
  const { total: estimate } = options;
  if (!estimate) return count();

  const context = { ...contextOf(call), count: AsyncResource.bind(count) };
  const given = await asApplication({ rules: RULES_FOR.callback, purpose: { lender, slot: call.slot } }, () =>
    estimate(context),
  );
  const total = ['number', 'bigint', 'string'].includes(typeof given) && given !== '' ? Number(given) : NaN;
  if (Number.isFinite(total)) return Math.round(total);
  throw new DataGuardError('INVALID_OPTION', 'The total option of a paginated method must give a number.');
}

export async function pageByOffset<T>(
  pager: Pager,
  call: Call,
  channel: Channel,
  source: OffsetSource<T>,
): Promise<T[]> {
  const pageSize = pageSizeOf(pager, call);
  const overflow = pager.options.overflow ?? call.settings.pagination?.overflow;
  const counts = pager.options.count !== false;
  const offsetOf = (pageNo: number): number => Math.min((pageNo - 1) * pageSize, Number.MAX_SAFE_INTEGER);
  // One item more than the page shows whether it is the last, which then tells the total.
  const fetch = (pageNo: number): Promise<T[]> => source.fetch(offsetOf(pageNo), pageSize + 1);

  let { pageNo } = pager.request;
  let items = await fetch(pageNo);
  let total: number | undefined;
  if (items.length === 0 && pageNo > 1 && overflow !== 'empty') {
    if (overflow === 'last') total = await source.count();
    pageNo = Math.max(1, Math.ceil((total ?? 0) / pageSize));
    items = await fetch(pageNo);
  }
  const hasNext = items.length > pageSize;
  if (!counts) pager.summary = { pageNo, pageSize, hasNext };
  else {
    const tellsTotal = !hasNext && (items.length > 0 || pageNo === 1);
    const seen = items.length > 0 ? offsetOf(pageNo) + items.length : 0;
    total = tellsTotal ? seen : (total ?? (await totalOf(pager, call, channel, () => source.count())));
    // An estimate must not hide a page that is known to follow.
    if (pager.options.total) total = Math.max(total, seen);
    pager.summary = { total, pages: Math.ceil(total / pageSize), pageNo, pageSize };
  }
  return items.slice(0, pageSize);
}
