import { callerOf } from '../../../context/context';
import { DataGuardError } from '../../../support/data-guard.error';
import { log } from '../../../support/log';
import type { Call } from '../../../pipeline/call';

/** Reports that a read had more rows than the default limit, or refuses it. Returns whether anything was lost. */
export function reportCut({ rules, settings }: Call, limit: number, tables: readonly string[]): boolean {
  if (rules.lookup) return false;
  const read = `A read of ${tables.map((table) => `"${table}"`).join(', ') || 'no table'} by ${callerOf(rules)}`;
  const remedy = 'Page it, give it a limit, or use @NoDefaultLimit().';
  if (settings.limit?.onExceed === 'throw') {
    throw new DataGuardError('LIMIT_EXCEEDED', `${read} has more than ${limit} rows (limit.rows). ${remedy}`);
  }
  log('warn', `${read} was cut to ${limit} rows (limit.rows). ${remedy}`);
  return true;
}
