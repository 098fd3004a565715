import { createDecorator, type GuardDecorator } from '../../context/decorator';
import { currentContext } from '../../context/frames';
import { ceiling, flag, oneOf } from '../../options/field';
import { checkedOptions } from '../../options/layer';
import type { QueryBudgetOptions } from './budget.api';
import { Tally } from './tally';

const FIELDS = {
  statements: ceiling(0),
  repeats: ceiling(0),
  allowOtherConnections: flag(false),
  mode: oneOf('warn', 'throw'),
};

/**
 * Gives each call of the method a budget of its own, in place of its request's.
 *
 * @example
 * class Imports {
 *   @QueryBudget({ statements: 5000, repeats: Infinity })
 *   async run(ids: number[]) {
 *     for (const id of ids) await orders.findOneBy({ id });
 *   }
 * }
 */
export function QueryBudget(options: QueryBudgetOptions = {}): GuardDecorator {
  const givenBy = checkedOptions('@QueryBudget()', options, FIELDS);
  const isBare = Object.keys(givenBy).every((key) => key === 'mode');
  return createDecorator({
    around({ proceed }) {
      const outer = currentContext().rules.budget;
      // One method of a decorated class calls another, or a method itself.
      if (outer?.givenBy === givenBy) return proceed({}, true);
      const tally = new Tally();
      const statementsIn = givenBy.statements === undefined ? outer?.statementsIn : tally;
      const repeatsIn = givenBy.repeats === undefined ? outer?.repeatsIn : tally;
      const fallback = outer?.fallback ?? (isBare ? tally : undefined);
      return proceed({ budget: { ...outer, ...givenBy, statementsIn, repeatsIn, fallback, givenBy } }, true);
    },
  });
}
