import { reportCut } from '../features/reads/limit/cut';
import { countCut, countEvent } from '../features/observing/metrics/metrics';
import type { Call } from './call';
import { DataGuardError } from '../support/data-guard.error';

const counted = new WeakSet<Error>();

/** Counts a refusal once, however many layers it passes. */
export function refused(call: Pick<Call, 'settings'>, error: unknown): never {
  if (error instanceof DataGuardError && !counted.has(error)) {
    counted.add(error);
    countEvent(call, 'refusals', error.code);
  }
  throw error;
}

/** Cuts a list that was read with one item to spare. */
export function cutToLimit<T>(items: T[], limit: number, call: Call, tables: readonly string[]): T[] {
  if (items.length <= limit) return items;
  try {
    if (reportCut(call, limit, tables)) countCut(call);
  } catch (error) {
    refused(call, error);
  }
  return items.slice(0, limit);
}
