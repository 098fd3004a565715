import { type GuardDecorator, ruleDecorator } from '../../context/decorator';
import { TABLES } from '../../options/field';
import { checkedOptions } from '../../options/layer';
import type { SkipTenantOptions } from './tenant.api';

declare module '../../context/context' {
  interface Rules {
    readonly skipTenant?: SkipTenantOptions;
  }
}

/**
 * Lifts tenant isolation for all that the method calls: for login and administration.
 *
 * @example
 * class LoginService {
 *   @SkipTenant({ tables: [User] })
 *   findByEmail(email: string) {
 *     return users.findOneBy({ email });
 *   }
 * }
 */
export function SkipTenant(options: SkipTenantOptions = {}): GuardDecorator {
  return ruleDecorator({ skipTenant: checkedOptions('@SkipTenant()', options, { tables: TABLES }) }, true);
}
