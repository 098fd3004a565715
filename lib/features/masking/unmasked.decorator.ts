import { type GuardDecorator, ruleDecorator } from '../../context/decorator';
import { checkedOptions } from '../../options/layer';
import type { UnmaskedOptions } from './masking.api';
import { COLUMNS } from './masking.options';

declare module '../../context/context' {
  interface Rules {
    readonly unmasked?: UnmaskedOptions;
  }
}

/**
 * Lets all that the method calls read masked columns as they are stored, and search by them.
 *
 * @example
 * class Accounts {
 *   @Unmasked({ columns: ['customer.email'] })
 *   byEmail(email: string) {
 *     return dataSource.getRepository('customer').findOneBy({ email });
 *   }
 * }
 */
export function Unmasked(options: UnmaskedOptions = {}): GuardDecorator {
  return ruleDecorator({ unmasked: checkedOptions('@Unmasked()', options, { columns: COLUMNS }) }, true);
}
