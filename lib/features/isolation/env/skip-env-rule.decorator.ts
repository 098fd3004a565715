import { type GuardDecorator, ruleDecorator } from '../../../context/decorator';
import { TABLES } from '../../../options/decorator-fields';
import { names } from '../../../options/field';
import { checkedOptions } from '../../../options/layer';
import type { SkipEnvRuleOptions } from './env.api';

declare module '../../../context/context' {
  interface Rules {
    readonly skipEnv?: SkipEnvRuleOptions;
  }
}

/**
 * Lifts the environment filter for all that the method calls. Inserts are still stamped.
 *
 * @example
 * class Reconciliation {
 *   @SkipEnvRule({ envs: ['pre'], tables: [Order] })
 *   allOrders() {
 *     return orders.find();
 *   }
 * }
 */
export function SkipEnvRule(options: SkipEnvRuleOptions = {}): GuardDecorator {
  return ruleDecorator({ skipEnv: checkedOptions('@SkipEnvRule()', options, { envs: names(), tables: TABLES }) }, true);
}
