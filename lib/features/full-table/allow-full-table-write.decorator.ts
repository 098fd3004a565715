import { type GuardDecorator, ruleDecorator } from '../../context/decorator';

declare module '../../context/context' {
  interface Rules {
    readonly allowFullTableWrite?: boolean;
  }
}

/**
 * Permits UPDATE and DELETE without a condition and of any number of rows, for all that the method calls. Isolation still holds.
 *
 * @example
 * class Cleanup {
 *   @AllowFullTableWrite()
 *   removeAllOrders() {
 *     return orders.createQueryBuilder().delete().execute();
 *   }
 * }
 */
export function AllowFullTableWrite(): GuardDecorator {
  return ruleDecorator({ allowFullTableWrite: true, writeLimit: Infinity }, true);
}
