import type { Call } from '../../pipeline/call';
import { emit, letPass, refused, troubleAt } from '../../pipeline/events';
import { declaredOr, isAllowed } from '../../pipeline/place';
import { DataGuardError } from '../../support/data-guard.error';

const CUT_HEADER = 'X-Data-Guard-Truncated';

/** How many rows, or entities, a read without a limit of its own should have at most. */
export function thresholdOf(call: Call): number | undefined {
  const { rules, settings, isStream, isDerived } = call;
  if (!settings.limit || rules.noDefaultLimit || rules.unguarded || isStream || isDerived) return undefined;
  return isAllowed(settings.limit.allow, call) ? undefined : settings.limit.rows;
}

/** How many of them the application may get. */
export function defaultLimitOf(call: Call): number | undefined {
  return call.settings.limit?.onExceed === 'warn' ? undefined : thresholdOf(call);
}

/** Cuts a list that is longer than the limit, refuses it, or only reports it. */
export function cutToLimit<T>(items: T[], rows: number, call: Call, tables: readonly string[]): T[] {
  const { onExceed } = call.settings.limit ?? {};
  if (items.length <= rows) return items;
  // A lookup takes the first row alone, so nothing is lost.
  if (call.purpose.lookup) return items.slice(0, rows);
  const place = troubleAt(call);
  const read = `A read of ${tables.map((table) => `"${table}"`).join(', ') || 'no table'} by ${declaredOr(call, place)}`;
  const messageOf = (verb: string): string =>
    `${read} ${verb} ${rows} rows (limit.rows). Page it, give it a limit, or use @NoDefaultLimit() or limit.allow.`;
  if (onExceed === 'throw') refused(call, new DataGuardError('LIMIT_EXCEEDED', messageOf('has more than')));
  if (onExceed === 'warn') {
    letPass(call, { code: 'LIMIT_EXCEEDED', message: messageOf('has more than') }, tables, place);
    return items;
  }
  emit(call, { type: 'cut', tables, rows, message: messageOf('was cut to'), place });
  const { response } = call.who.request ?? {};
  if (response && !response.headersSent) response.setHeader(CUT_HEADER, String(rows));
  return items.slice(0, rows);
}
