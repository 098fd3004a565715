import { type GuardDecorator, ruleDecorator } from '../../context/decorator';
import { ceiling } from '../../options/field';
import { checked, checkedOptions } from '../../options/layer';
import type { WriteLimitOptions } from './write-limit.api';

declare module '../../context/context' {
  interface Rules {
    readonly writeLimit?: number;
  }
}

/**
 * Sets the most rows that one UPDATE or DELETE may reach, for all that the method calls.
 *
 * @example
 * class Cleanup {
 *   @WriteLimit({ rows: 50_000 })
 *   removeDrafts() {
 *     return orders.delete({ status: 'draft' });
 *   }
 * }
 */
export function WriteLimit(options: WriteLimitOptions): GuardDecorator {
  const { rows } = checkedOptions('@WriteLimit()', options, { rows: ceiling(0) });
  return ruleDecorator({ writeLimit: checked(ceiling(0), rows, '@WriteLimit() option rows') }, true);
}
