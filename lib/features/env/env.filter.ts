import { configuredColumn, type Table } from '../../catalog/table';
import { storableId } from '../../catalog/values';
import { withTableNames } from '../../context/table-target';
import { type Call, isExempt, serialOf } from '../../pipeline/call';
import type { Sql } from '../../pipeline/guard';
import { joinParts } from '../../sql/edits';
import { quoteName } from '../../sql/names';
import { DataGuardError } from '../../support/data-guard.error';
import { isPassedOn } from '../row-filter/in-force';
import { unfit } from '../row-filter/principal-id';
import { type FilterInput, NO_RULES, type RowFilter, unlessHidden } from '../row-filter/row-filter';
import type { SkipEnvRuleOptions } from './env.api';

/** The call's `@SkipEnvRule`, if it holds in this environment. */
function liftOf({ rules: { skipEnv }, settings }: Call): SkipEnvRuleOptions | undefined {
  return skipEnv && (skipEnv.envs?.includes(settings.env?.current ?? '') ?? true) ? skipEnv : undefined;
}

/** The decorator, if it is for this table. */
function liftFor(table: Table, { call, catalog }: FilterInput): SkipEnvRuleOptions | undefined {
  const lift = liftOf(call);
  return lift && (!lift.tables || isExempt(table, lift.tables, call, catalog)) ? lift : undefined;
}

function isLifted(table: Table, input: FilterInput): boolean {
  const lift = liftFor(table, input);
  return lift !== undefined && !lift.sees;
}

export const envFilter: RowFilter = {
  name: 'env',
  rules: ['skipEnv'],

  planKey: (call) => `E${serialOf(liftOf(call))}`,

  resultKey: ({ rules, settings }) => [settings.env, withTableNames(rules.skipEnv)],

  isolating(call) {
    const lift = liftOf(call);
    return !lift || lift.tables || lift.sees ? ['env'] : [];
  },

  column: {
    namesIn: ({ env }) => ({ spellings: env ? [env.column] : [], byTable: {} }),
    // A write reaches the shared rows too, and would be counted short.
    isPinned: ({ rules }, access) => access === 'read' && !rules.skipEnv,
    isLifted,
    sharesRows(call, tables) {
      const { env } = call.settings;
      return (
        env?.writeShared === false &&
        (isPassedOn(call) || tables().some((table) => configuredColumn(table, env.column)))
      );
    },
    howToSwitchOn: "Set env.current or DATA_GUARD_ENV_CURRENT to this deployment's environment",
  },

  rulesFor(table, input) {
    const { call, catalog } = input;
    const { env } = call.settings;
    if (!env) return NO_RULES;
    const column = configuredColumn(table, env.column);
    if (!column) return isLifted(table, input) ? NO_RULES : unlessHidden('env', table, [env.column], catalog);
    const isFit = storableId(column, env.current) !== undefined;
    const value = (): string => {
      if (isFit) return env.current;
      throw unfit('Option env.current', table, column, 'Give the environment another name, or widen the column');
    };

    if (isLifted(table, input)) {
      // Still stamped: the column's default would show the new row to every environment.
      return [{ policy: 'env', lifted: true, stamps: [{ column, value, onInsert: 'fill', onUpdate: 'free' }] }];
    }
    const sees = liftFor(table, input)?.sees;
    const visible = [...new Set([env.current, env.shared, ...env.alsoSees, ...(sees ?? [])])];
    const writable = env.writeShared ? visible : visible.filter((name) => name !== env.shared);
    return [
      {
        policy: 'env',
        filter: (qualifier, access) => {
          const names = (access.rows === 'write' ? writable : visible).map((name): Sql => [
            { bind: name === env.current ? () => value() : () => name },
          ]);
          return [`${qualifier}.${quoteName(column.name, catalog.dialect)} IN (`, ...joinParts(names, ', '), ')'];
        },
        lifted: sees !== undefined,
        sharesRows: !env.writeShared,
        stamps: [{ column, value, accepted: visible, onInsert: 'verify', onUpdate: 'keep' }],
        violation: () =>
          new DataGuardError(
            'ENV_VIOLATION',
            `A write would put a row of "${table.name}" in another environment. ` +
              `Leave "${column.name}" out, or use @SkipEnvRule().`,
          ),
      },
    ];
  },
};
