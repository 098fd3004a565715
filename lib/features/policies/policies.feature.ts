import type { Table } from '../../catalog/table';
import { hasMethods, listOf } from '../../options/field';
import type { Call } from '../../pipeline/call';
import type { Feature } from '../../pipeline/feature';
import type { Lookup } from '../../pipeline/guard';
import { fold, type Identifier, quoteName } from '../../sql/names';
import { contextOf, keyFrom } from '../guard-context';
import { unsafe } from '../row-filter/rewrite';
import { RowCondition } from '../row-filter/row-condition';
import { type FilterInput, type Heritable, inDoubt, type RowFilter, type TableRule } from '../row-filter/row-filter';
import { filterOf, lookupsIn } from './condition';
import type { CustomPolicy } from './policies.api';
import { policyWarningsOf } from './policy-mistakes';
import { breaks, demandOf, WRITTEN_ROW } from './write-check';

const options = {
  policies: listOf<CustomPolicy>(
    'objects with name, appliesTo(), where() and values()',
    (item) => hasMethods(item, 'appliesTo', 'where', 'values') && typeof (item as CustomPolicy).name === 'string',
  ),
};

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

function activePolicies(call: Call): CustomPolicy[] {
  return call.settings.policies.filter((policy) => call.isSurvey || (policy.when?.(contextOf(call)) ?? true));
}

/** A CTE of the caller's would answer in the place of a table that the condition reads. */
function refuseCaptured(table: Table, lookups: readonly Lookup[], { script, catalog }: FilterInput): void {
  const keyOf = (name: Identifier): string => fold(name, catalog.dialect.cteCase);
  for (const path of lookups) {
    if (path === 'unknown' || path.length > 1) continue;
    if (script?.ctes.some(({ name }) => keyOf(name) === keyOf(path[0])) && catalog.suspect(path))
      throw unsafe(table, `its policy reads "${path[0].text}", which is also the name of a CTE`, 'Rename the CTE');
  }
}

/** Whether the name decides it: with the table's columns, or without any. */
function goesByName(policy: CustomPolicy, name: string, columns: readonly string[]): boolean {
  const applies = (table: Parameters<CustomPolicy['appliesTo']>[0]): boolean => {
    try {
      return policy.appliesTo(table);
    } catch {
      // It need not be ready for a table that does not exist.
      return false;
    }
  };
  return [columns, []].some((each) => applies({ name, columns: each }) && !applies({ name: '', columns: each }));
}

function rulesOf(policy: CustomPolicy, table: Table, input: FilterInput): TableRule[] {
  const { call, catalog } = input;
  const columns = table.columns.map((column) => column.name);
  let wentByColumns = false;
  const describe = (name: string): Parameters<CustomPolicy['appliesTo']>[0] => ({
    name,
    get columns() {
      wentByColumns = true;
      return [...columns];
    },
  });
  // A partition goes with its table, and a physical table with its logical name.
  const names = [table, ...table.ancestors].flatMap(({ name }) => [name, call.logicalNames?.get(name) ?? []].flat());
  if (!names.some((name) => policy.appliesTo(describe(name))))
    return wentByColumns && table.hiddenColumns.length > 0 ? [inDoubt(policy.name, table)] : [];
  const looksUp: Lookup[] = [];
  const conditionFor = (qualifier: string): string => {
    const condition = policy.where(qualifier);
    const lookups = lookupsIn(condition, catalog.dialect);
    refuseCaptured(table, lookups, input);
    looksUp.push(...lookups);
    return condition;
  };
  const filter: TableRule['filter'] = (qualifier) => filterOf(policy, conditionFor(qualifier), catalog.dialect)();
  const checkOf: TableRule['checkOf'] = (writing) => {
    const condition = conditionFor(quoteName(WRITTEN_ROW, catalog.dialect));
    return new RowCondition(writing, demandOf(writing.rewrite, policy, condition, table));
  };
  const namesTable = (): boolean => names.some((name) => goesByName(policy, name, columns));
  return [{ policy: policy.name, filter, looksUp, namesTable, checkOf: policy.checkWrites ? checkOf : undefined }];
}

const heritableOf = (policy: CustomPolicy): Heritable => ({
  name: policy.name,
  rulesFor: (table, input) => rulesOf(policy, table, input),
  following: {
    isInForce: () => true,
    passesOver: () => false,
    decidesAlone: (table, input) => rulesOf(policy, table, input).length > 0,
    refusal: policy.checkWrites ? (table) => breaks(policy, table) : undefined,
  },
});

const policiesFilter: RowFilter = {
  name: 'policies',
  isCustom: true,
  policiesIn: ({ policies }) => policies.map(({ name }) => name),

  planKey(call) {
    const { policies } = call.settings;
    const active = activePolicies(call);
    return active.length > 0 ? `C${active.map((policy) => policies.indexOf(policy)).join()}` : '';
  },

  resultKey(call) {
    const context = contextOf(call);
    return call.settings.policies.map((policy) =>
      keyFrom(() => (policy.when?.(context) ?? true) && [policy.name, policy.values(context)]),
    );
  },

  isolating: (call) => activePolicies(call).map(({ name }) => name),

  followedIn: (call) =>
    activePolicies(call)
      .filter(({ inherit }) => inherit)
      .map(heritableOf),

  warningsFor: policyWarningsOf,

  rulesFor: (table, input) => activePolicies(input.call).flatMap((policy) => rulesOf(policy, table, input)),
};

export const policies: Feature = { options, rowFilter: policiesFilter };
