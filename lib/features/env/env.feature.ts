import { configuredColumn, type Table } from '../../catalog/table';
import { storableId } from '../../catalog/values';
import { type Field, flag, name, names } from '../../options/field';
import { section } from '../../options/schema';
import { variableOf } from '../../options/variables';
import { type Call, isExempt, serialOf } from '../../pipeline/call';
import type { Sql } from '../../pipeline/guard';
import { joinParts } from '../../sql/edits';
import { quoteName } from '../../sql/names';
import { DataGuardError } from '../../support/data-guard.error';
import { unfit } from '../row-filter/principal-id';
import { type FilterInput, NO_RULES, type PolicyFeature, type RowFilter, unlessHidden } from '../row-filter/row-filter';
import { errors, type SkipEnvRuleOptions } from './env.api';

const options = {
  env: section('off', {
    current: name(undefined) as Field<string>,
    allowed: names(),
    column: name('env'),
    shared: name('all'),
    alsoSees: names(),
    writeShared: flag(true),
  }),
};

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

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
  planKey: (call) => `E${serialOf(liftOf(call))}`,

  isolating(call) {
    const lift = liftOf(call);
    return !lift || lift.tables || lift.sees ? ['env'] : [];
  },

  heritage: { name: 'env', isLifted },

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
          const names = (access === 'write' ? writable : visible).map((name): Sql => [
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

function refuseCurrent(problem: string): never {
  throw new DataGuardError('INVALID_OPTION', `Option env.current (${variableOf('env.current')}) ${problem}.`);
}

export const env: PolicyFeature = {
  options,
  errors,
  check({ env }) {
    if (env && env.current === undefined)
      refuseCurrent("is needed for environment isolation. It takes this deployment's environment, such as pre");
    if (env && env.current === env.shared)
      refuseCurrent('must differ from env.shared, or every environment would see the rows of this one');
    if (!env || env.allowed.length === 0) return;
    const choice = `which is not among env.allowed: ${env.allowed.join(', ')}`;
    if (!env.allowed.includes(env.current)) refuseCurrent(`is "${env.current}", ${choice}`);
    const stray = env.alsoSees.find((name) => name !== env.shared && !env.allowed.includes(name));
    if (stray !== undefined)
      throw new DataGuardError(
        'INVALID_OPTION',
        `Option env.alsoSees (${variableOf('env.alsoSees')}) has "${stray}", ${choice}.`,
      );
  },
  policy: (settings) => settings.env && envFilter,
};
