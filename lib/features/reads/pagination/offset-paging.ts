import type { Call } from '../../../pipeline/call';
import { type Pager, pageSizeOf } from './pager';

export interface OffsetSource<T> {
  fetch(offset: number, limit: number): Promise<T[]>;
  count(): Promise<number>;
}

export async function pageByOffset<T>(pager: Pager, call: Call, source: OffsetSource<T>): Promise<T[]> {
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
    total = tellsTotal ? offsetOf(pageNo) + items.length : (total ?? (await source.count()));
    pager.summary = { total, pages: Math.ceil(total / pageSize), pageNo, pageSize };
  }
  return items.slice(0, pageSize);
}
