import { LRUCache } from 'lru-cache';
import { createHash } from 'node:crypto';
import { inspect } from 'node:util';
import { declaredOr } from '../../pipeline/place';
import type { Sending } from '../../pipeline/statement';
import { DataGuardError } from '../../support/data-guard.error';
import type { Meter } from './meter';

const IN_FULL = { depth: 10, maxArrayLength: null, maxStringLength: null };

/** Refuses a statement that keeps being refused, without asking the database, until a cool-down ends. */
export class Breaker {
  private readonly refusals = new LRUCache<string, { count: number; lastAt: number }>({ max: 10_000 });

  /** Returns the function to call with the outcome, if the breaker is on. The values are in the key, so the tenant is too. */
  guard({ sql, parameters, call, channel }: Sending, meter: Meter): (() => void) | undefined {
    const limits = call.settings.resultSize;
    if (!limits?.breaker || !meter.caps) return undefined;
    const identity = inspect([channel.databaseId, parameters, call.who.principal?.tenantId, meter.thresholds], IN_FULL);
    const key = createHash('sha256').update(sql).update(identity).digest('base64');
    const state = this.refusals.get(key);
    const wait = state ? state.lastAt + limits.breakerCooldownMs - Date.now() : 0;
    if (state && state.count >= limits.breakerThreshold && wait > 0 && !meter.isAllowed) {
      throw new DataGuardError(
        'CIRCUIT_OPEN',
        `A statement of ${declaredOr(call)} was refused ${state.count} times for its size, and is not sent for ` +
          `another ${wait} ms (resultSize.breakerCooldownMs). Page it, or narrow its condition.`,
      );
    }
    return () => {
      if (meter.refusal)
        this.refusals.set(key, { count: (this.refusals.get(key)?.count ?? 0) + 1, lastAt: Date.now() });
      else if (this.refusals.has(key) && !meter.isAllowed) this.refusals.delete(key);
    };
  }
}
