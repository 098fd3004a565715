import type { Patch } from '../../context/context';
import { createDecorator, type GuardDecorator, ruleDecorator } from '../../context/decorator';
import { warnIfUnguarded } from '../../context/presence';
import { flag, name, TABLES } from '../../options/field';
import { checkedOptions } from '../../options/layer';
import { DataGuardError } from '../../support/data-guard.error';
import { log } from '../../support/log';
import type { DataScopeOptions } from './data-scope.api';
import { narrowed } from './narrowing';

const FIELDS = {
  tables: TABLES,
  alias: name(undefined),
  deptColumn: name(undefined),
  ownerColumn: name(undefined),
  enabled: flag(true),
};

/**
 * Narrows rows to the principal's `scopes`, for all that the method calls.
 *
 * @example
 * class OrderReports {
 *   @DataScope({ tables: [Order] })
 *   mine() {
 *     return orders.find();
 *   }
 * }
 */
export function DataScope(options: DataScopeOptions = {}): GuardDecorator {
  const scope = checkedOptions('@DataScope()', options, FIELDS);
  if (scope.tables?.length === 0) {
    throw new DataGuardError(
      'INVALID_OPTION',
      '@DataScope() with an empty list of tables would narrow nothing. Name some, or omit it.',
    );
  }
  if (scope.enabled === false && (scope.tables ?? scope.alias))
    log(
      'warn',
      '@DataScope({ enabled: false }) lifts the scope from every table, whatever tables or alias it is given.',
    );
  const more: Patch = { adding: (outer) => ({ dataScope: narrowed(outer, [scope]) }) };
  return scope.enabled === false
    ? ruleDecorator({ dataScope: undefined }, true)
    : createDecorator({
        around({ name, proceed }) {
          warnIfUnguarded('@DataScope()', name);
          return proceed({}, false, more);
        },
      });
}
