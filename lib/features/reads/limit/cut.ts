import { callerOf } from '../../../context/context';
import type { Call } from '../../../pipeline/call';
import { emit, refused } from '../../../pipeline/events';
import { DataGuardError } from '../../../support/data-guard.error';

declare module '../../../pipeline/events' {
  interface Events {
    cut: { tables: readonly string[]; rows: number; message: string };
  }
}

/** Cuts a list that was read with one item to spare, or refuses it. */
export function cutToLimit<T>(items: T[], rows: number, call: Call, tables: readonly string[]): T[] {
  if (items.length <= rows) return items;
  const read = `A read of ${tables.map((table) => `"${table}"`).join(', ') || 'no table'} by ${callerOf(call.who)}`;
  const messageOf = (verb: string): string =>
    `${read} ${verb} ${rows} rows (limit.rows). Page it, give it a limit, or use @NoDefaultLimit().`;
  // A lookup takes the first row alone, so nothing is lost.
  if (!call.purpose.lookup) {
    if (call.settings.limit?.onExceed === 'throw')
      refused(call, new DataGuardError('LIMIT_EXCEEDED', messageOf('has more than')));
    emit(call, { type: 'cut', tables, rows, message: messageOf('was cut to') });
  }
  return items.slice(0, rows);
}
