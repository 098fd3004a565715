import { type GuardDecorator, ruleDecorator } from '../../context/decorator';
import { count, size } from '../../options/field';
import { checkedOptions } from '../../options/layer';
import type { ResultLimitOptions } from './result-size.api';

declare module '../../context/context' {
  interface Rules {
    readonly resultLimit?: { readonly rows?: number; readonly bytes?: number };
  }
}

/**
 * Sets the largest result that a statement may return, for all that the method calls.
 *
 * @example
 * class Exports {
 *   @NoDefaultLimit()
 *   @ResultLimit({ rows: 50_000, bytes: '50MB' })
 *   everything() {
 *     return orders.find();
 *   }
 * }
 */
export function ResultLimit(options: ResultLimitOptions): GuardDecorator {
  const { rows, bytes } = checkedOptions('@ResultLimit()', options, { rows: count(1), bytes: size('1') });
  return ruleDecorator({ resultLimit: { rows, bytes: bytes as number | undefined } }, true);
}
