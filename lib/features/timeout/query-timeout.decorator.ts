import { type GuardDecorator, ruleDecorator } from '../../context/decorator';
import { duration } from '../../options/field';
import { checked } from '../../options/layer';

declare module '../../context/context' {
  interface Rules {
    readonly timeoutMs?: number;
  }
}

/**
 * Sets the milliseconds that each statement of the method may take. With 0, none is ended, even if the client has gone.
 *
 * @example
 * class Reports {
 *   @QueryTimeout(60_000)
 *   yearly() {
 *     return orders.count();
 *   }
 * }
 */
export function QueryTimeout(ms: number): GuardDecorator {
  return ruleDecorator({ timeoutMs: checked(duration(0), ms, '@QueryTimeout()') }, true);
}
