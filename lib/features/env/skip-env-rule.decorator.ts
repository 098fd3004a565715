import { type GuardDecorator, ruleDecorator } from '../../context/decorator';
import { flag, names, TABLES } from '../../options/field';
import { checkedOptions } from '../../options/layer';
import type { SkipEnvRuleOptions } from './env.api';

declare module '../../context/context' {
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
  const fields = { envs: names(), tables: TABLES, sees: names(), enabled: flag(true) };
  const skipEnv = checkedOptions('@SkipEnvRule()', options, fields);
  return skipEnv.enabled === false ? ruleDecorator({ skipEnv: undefined }, false) : ruleDecorator({ skipEnv }, true);
}
