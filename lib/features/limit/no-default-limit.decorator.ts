import { type GuardDecorator, ruleDecorator } from '../../context/decorator';

declare module '../../context/context' {
  interface Rules {
    readonly noDefaultLimit?: boolean;
  }
}

/**
 * Lifts the default row limit for all that the method calls. The result-size cap still holds.
 *
 * @example
 * class Exports {
 *   @NoDefaultLimit()
 *   everything() {
 *     return orders.find();
 *   }
 * }
 */
export function NoDefaultLimit(): GuardDecorator {
  return ruleDecorator({ noDefaultLimit: true }, true);
}
