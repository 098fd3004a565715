import type { Table } from '../../catalog/table';
import { assignedTablesOf } from '../../sql/sources';
import type { TableRef } from '../../sql/structure';
import { unjoinedIfLocking } from '../row-filter/rechecks';
import { unsafe } from '../row-filter/rewrite';
import type { FilterInput, RowFilter, TableRule } from '../row-filter/row-filter';
import { Inheritance } from './inheritance';
import { KeyChecks } from './key-checks';
import { isListing } from './list-queries';
import { hasSharedOwner, ownerMistakeOf, ownerReportOf, ownerWarningsOf } from './owner-warnings';
import { savedRowsOf } from './typeorm/saved-rows';
import { mayMissDeleted, refuseHidingParent } from './written-parents';

function inheritedRules(table: Table, inheritance: Inheritance, ref: TableRef | undefined): TableRule[] {
  const { input, keys } = inheritance;
  const inherited = inheritance.inheritedBy(table);
  const { listing, reads, sharesRows, beneath, judged, doubt } = inherited;
  const [policy, ...covers] = inherited.policies;
  if (doubt) return [{ policy, covers, doubt }];
  if (ref && mayMissDeleted(ref, inherited, input)) {
    const problem = 'its filter reads a parent that this statement deletes from';
    return [{ policy, covers, doubt: () => unsafe(table, problem, 'Select the ids first, and delete by them') }];
  }
  const lifted = inherited.lifted.map((name) => ({ policy: name, lifted: true }));
  const chosen = listing && ref && isListing(ref, table, keys.of(table), input) ? listing : inherited.filter;
  if (!chosen) return lifted;
  const filter = unjoinedIfLocking(chosen, input);
  return [
    { policy, covers, through: 'foreignKeys', filter, reads, sharesRows, beneath, refusal: judged.at(0)?.refusal },
    ...lifted,
  ];
}

export const foreignKeysFilter: RowFilter = {
  name: 'foreignKeys',
  isOn: ({ foreignKeys }) => Boolean(foreignKeys?.inherit || foreignKeys?.check),
  policiesIn: () => [],
  passesOn: ({ foreignKeys }) => foreignKeys?.inherit === true,

  planKey: (call) => (savedRowsOf(call) ? 'KS' : 'K'),

  resultKey: ({ settings }) => settings.foreignKeys,

  isolating: () => [],

  tableOption: {
    name: 'foreignKeys.parents',
    tablesIn: ({ foreignKeys }) => Object.keys(foreignKeys?.parents ?? {}),
    isVoid: hasSharedOwner,
  },

  mistakeIn: ownerMistakeOf,
  warningsFor: ownerWarningsOf,
  report: ownerReportOf,

  warningOf: ({ table }, input) =>
    input.call.settings.foreignKeys?.inherit ? Inheritance.of(input).warningFor(table) : undefined,

  rulesFor(table, input: FilterInput, ref) {
    const { inherit, check } = input.call.settings.foreignKeys ?? {};
    const inheritance = Inheritance.of(input);
    const rules = inherit ? inheritedRules(table, inheritance, ref) : [];
    const isAssigned = ref && input.script && assignedTablesOf(input.script).has(ref);
    const { readsWrittenTable, setsRowByRow } = input.catalog.dialect;
    if (inherit && isAssigned && (readsWrittenTable === 'never' || setsRowByRow)) {
      const checkOf: TableRule['checkOf'] = ({ rewrite, write }) =>
        void (write.type === 'update' && refuseHidingParent(rewrite, inheritance, ref, write));
      rules.push({ policy: 'foreignKeys', checkOf });
    }
    const { sharing, judged = [] } = inherit && isAssigned ? inheritance.inheritedBy(table) : {};
    // Unchecked, a tenant could give a shared row a child that all would see.
    const checksAll = Boolean(check || sharing?.policies.includes('tenant'));
    if (isAssigned && (checksAll || judged.length > 0))
      rules.push({ policy: 'foreignKeys', checkOf: (writing) => KeyChecks.of(writing, inheritance, checksAll) });
    const { fits } = inheritance.names;
    return fits && ref ? [...rules, { policy: 'foreignKeys', fits }] : rules;
  },
};
