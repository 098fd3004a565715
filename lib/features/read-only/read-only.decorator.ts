import { type GuardDecorator, ruleDecorator } from '../../context/decorator';
import { TABLES } from '../../options/field';
import { checkedOptions } from '../../options/layer';
import type { SkipReadOnlyOptions } from './read-only.api';

declare module '../../context/context' {
  interface Rules {
    readonly readOnly?: boolean;
    readonly skipReadOnly?: SkipReadOnlyOptions;
  }
}

/**
 * Refuses every write of all that the method calls or starts, whoever the principal is.
 *
 * @example
 * class Reports {
 *   @ReadOnly()
 *   openOrders() {
 *     return orders.findBy({ status: 'open' });
 *   }
 * }
 */
export function ReadOnly(): GuardDecorator {
  return ruleDecorator({ readOnly: true, skipReadOnly: undefined }, false);
}

/**
 * Lets the method write for a read-only caller, as to an access log. Isolation still holds.
 *
 * @example
 * class Visits {
 *   @SkipReadOnly({ tables: ['visit'] })
 *   note(path: string) {
 *     return dataSource.query('INSERT INTO visit (path) VALUES ($1)', [path]);
 *   }
 * }
 */
export function SkipReadOnly(options: SkipReadOnlyOptions = {}): GuardDecorator {
  return ruleDecorator({ skipReadOnly: checkedOptions('@SkipReadOnly()', options, { tables: TABLES }) }, true);
}
