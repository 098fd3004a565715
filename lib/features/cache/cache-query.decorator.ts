import type { Rules } from '../../context/context';
import { createDecorator, type GuardDecorator } from '../../context/decorator';
import { codeOnly, duration, isFunction } from '../../options/field';
import { checkedOptions } from '../../options/layer';
import { DataGuardError } from '../../support/data-guard.error';
import type { CacheOptions } from './cache.api';

declare module '../../context/context' {
  interface Rules {
    readonly cache?: { readonly ttl: number; readonly group?: string };
  }
}

const FIELDS = {
  ttl: duration(0),
  key: codeOnly('text or a function', (value) => typeof value === 'string' || isFunction(value), undefined),
};

export function cacheRule(label: string, options: CacheOptions): (args: readonly unknown[]) => Rules {
  const { ttl, key } = checkedOptions(label, options, FIELDS);
  if (!ttl) throw new DataGuardError('INVALID_OPTION', `${label} needs a ttl. It takes milliseconds, above 0.`);
  return (args) => ({ cache: { ttl, group: typeof key === 'function' ? String(key(...(args as never[]))) : key } });
}

/**
 * Caches the reads that the method makes, until `ttl` ends or a write touches their tables.
 *
 * @example
 * class Dashboard {
 *   @CacheQuery({ ttl: 30_000, key: 'dashboard' })
 *   openOrders() {
 *     return orders.countBy({ status: 'open' });
 *   }
 * }
 */
export function CacheQuery(options: CacheOptions): GuardDecorator {
  const rulesFor = cacheRule('@CacheQuery()', options);
  return createDecorator({ around: ({ args, proceed }) => proceed(rulesFor(args), true) });
}
