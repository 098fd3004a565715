import { type GuardDecorator, ruleDecorator } from '../../context/decorator';
import { TABLES } from '../../options/field';
import { checkedOptions } from '../../options/layer';
import type { SkipPermissionsOptions } from './permissions.api';

declare module '../../context/context' {
  interface Rules {
    readonly skipPermissions?: SkipPermissionsOptions;
  }
}

/**
 * Lifts the permissions for all that the method calls. Isolation still holds.
 *
 * @example
 * class Invitations {
 *   @SkipPermissions({ tables: ['member'] })
 *   accept(projectId: number, userId: number) {
 *     return dataSource.getRepository('member').insert({ projectId, userId });
 *   }
 * }
 */
export function SkipPermissions(options: SkipPermissionsOptions = {}): GuardDecorator {
  return ruleDecorator({ skipPermissions: checkedOptions('@SkipPermissions()', options, { tables: TABLES }) }, true);
}
