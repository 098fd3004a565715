import { type Column, configuredColumn, type Table } from '../../catalog/table';
import { HOW_TO_GIVE_PRINCIPAL, type Principal } from '../../context/principal';
import { withTableNames } from '../../context/table-target';
import { serialOf } from '../../pipeline/call';
import type { Binding, Sql } from '../../pipeline/guard';
import { joinParts } from '../../sql/edits';
import { quoteName } from '../../sql/names';
import { DataGuardError } from '../../support/data-guard.error';
import { inList } from '../row-filter/in-list';
import { isMissing, principalId } from '../row-filter/principal-id';
import {
  type Bound,
  type FilterInput,
  NO_RULES,
  type RowFilter,
  type TableRule,
  unlessHidden,
  UNNAMED,
} from '../row-filter/row-filter';
import { isTreeUpkeep } from '../row-filter/tree-upkeep';
import { Departments } from './departments';
import { Narrowing } from './narrowing';
import { columnsNeededBy, reachOf } from './reach';
import {
  misspeltColumn,
  notInherited,
  refuseUnfitTable,
  refuseUnknownTables,
  scopeWarningOf,
  scopeWarningsOf,
} from './scope-mistakes';
import { type AppliedScope, applicationsOf, columnNamesOf, hasAlias, hasColumns, scopesInForce } from './scoped-tables';

const principalOf = ({ call }: Binding): Principal => call.who.principal as Principal;

function boundTo(
  table: Table,
  column: Column,
  label: string,
  listOf: (principal: Principal) => readonly unknown[],
): Bound {
  // A bulk insert asks once for each row.
  const typed = new WeakMap<Principal, unknown[]>();
  const ids: Bound['ids'] = (binding) => {
    const principal = principalOf(binding);
    const list =
      typed.get(principal) ??
      listOf(principal).flatMap((id) => (isMissing(id) ? [] : [principalId(table, column, id, label, binding.call)]));
    typed.set(principal, list);
    return list;
  };
  return { column, ids };
}

function rulesOf(table: Table, application: AppliedScope, input: FilterInput): readonly TableRule[] {
  const { call, catalog } = input;
  const departments = call.runtime.keep(Departments);
  const { deptColumn: dept, ownerColumn: owner } = application.columns;
  const reach = reachOf(call.who.principal);
  if (reach === 'all' || isTreeUpkeep(table, call)) return NO_RULES;
  // With only one of the two in sight, a scope would hide rows that it should show.
  const doubts = unlessHidden('dataScope', table, Object.values(application.names), catalog);
  if (doubts.length > 0) return doubts;
  const doubt = misspeltColumn(application, reach, call);
  if (doubt) return [{ policy: 'dataScope', doubt }];
  if (!hasColumns(application)) return NO_RULES;
  if (reach === 'anonymous') {
    throw new DataGuardError(
      'PRINCIPAL_MISSING',
      `Table "${table.name}" is under @DataScope(), and this call has no principal. ${HOW_TO_GIVE_PRINCIPAL}`,
    );
  }
  const reached = {
    deptColumn: dept && boundTo(table, dept, 'department', (principal) => departments.of(principal)),
    ownerColumn: owner && boundTo(table, owner, 'userId', ({ userId }) => [userId]),
  };
  const bounds = columnsNeededBy(reach).flatMap((option) => reached[option] ?? []);
  const claims = [
    dept && boundTo(table, dept, 'department', (principal) => [principal.deptId, ...departments.of(principal)]),
    reached.ownerColumn,
  ].filter((bound) => bound !== undefined);
  const filter = (qualifier: string): Sql => {
    const terms = bounds.map(({ column, ids }): Sql => {
      const name = `${qualifier}.${quoteName(column.name, catalog.dialect)}`;
      if (column === dept) return inList(catalog.dialect, [name], ids);
      return [`${name} = `, { bind: (binding) => ids(binding)[0] ?? null }];
    });
    return terms.length === 0 ? ['1 = 0'] : ['(', ...joinParts(terms, ' OR '), ')'];
  };
  const violation = (): DataGuardError =>
    new DataGuardError(
      'SCOPE_VIOLATION',
      `A write would put a row of "${table.name}" outside the caller's data scope. ` +
        'Give it a department or an owner inside the scope, as a plain value.',
    );
  return [{ policy: 'dataScope', filter, bounds, claims, violation, prepare: departments.load }];
}

const following: RowFilter['following'] = {
  warningFor: (table) =>
    notInherited(`The rows of "${table.name}" belong to rows under @DataScope(), but are not narrowed with them`, [
      table.name,
    ]),
  isInForce: ({ settings }) => settings.dataScope?.inherit === true,
  passesOver: (table, { call }) => reachOf(call.who.principal) === 'all' || isTreeUpkeep(table, call),
  columnsOf: (table, input) =>
    applicationsOf(table, input, UNNAMED).flatMap(({ columns }) =>
      Object.values(columns).filter((each) => each !== undefined),
    ),
  standsAlone: (table, { call }) =>
    scopesInForce(call).some((scope) => configuredColumn(table, columnNamesOf(scope, call).deptColumn)),
};

export const dataScopeFilter: RowFilter = {
  name: 'dataScope',
  rules: ['dataScope'],
  askedBy: { dataScope: Narrowing.NONE.around([{}]) },

  planKey: ({ who, rules }) => (rules.dataScope ? `S${serialOf(rules.dataScope)}${reachOf(who.principal)}` : ''),

  resultKey({ who: { principal }, rules, settings }) {
    const { deptColumn, ownerColumn, inherit } = settings.dataScope ?? {};
    const { userId, deptId, scopes } = principal ?? {};
    const given = rules.dataScope?.scopes.map(withTableNames);
    return given && [given, deptColumn, ownerColumn, inherit, userId, deptId, scopes];
  },

  isolating(call, ref) {
    const mayNarrow = scopesInForce(call).some((scope) => !ref || !scope.alias || scope.tables || hasAlias(scope, ref));
    return mayNarrow && reachOf(call.who.principal) !== 'all' ? ['dataScope'] : [];
  },

  keptColumns: (call) =>
    call.rules.dataScope?.scopes.flatMap((scope) => Object.values(columnNamesOf(scope, call))) ?? [],

  // TypeORM leaves the builder's alias out of a write, where a scope for that alias would then not find its table.
  rulesForBuilder: ({ dataScope }, entityOf) => dataScope && { dataScope: dataScope.withAliases(entityOf) },

  following,
  warningsFor: scopeWarningsOf,
  validate: refuseUnknownTables,
  warningOf: scopeWarningOf,

  rulesFor: (table, input, ref) =>
    applicationsOf(table, input, ref).flatMap((application) => {
      refuseUnfitTable(table, application);
      const namesTable = (): boolean => application.isNamed;
      return rulesOf(table, application, input).map((rule) => ({ ...rule, namesTable }));
    }),
};
