import { type Column, configuredColumn, type Table, withAncestors, withParts } from '../../../catalog/table';
import type { Principal } from '../../../context/principal';
import { describeTarget, type TableTarget } from '../../../context/table-target';
import { type Call, isListed, serialOf } from '../../../pipeline/call';
import type { Binding, PlanInput, Sql } from '../../../pipeline/guard';
import { joinParts } from '../../../sql/edits';
import { exactPath, quoteName } from '../../../sql/names';
import { exposedName } from '../../../sql/sources';
import type { TableRef } from '../../../sql/structure';
import { DataGuardError } from '../../../support/data-guard.error';
import { inList } from '../rows/in-list';
import { type Bound, NO_RULES, type RowPolicy, unlessHidden } from '../rows/policy';
import { isMissing, principalId } from '../rows/principal-id';
import { isTreeUpkeep } from '../rows/tree-upkeep';
import type { DataScopeOptions } from './data-scope.api';
import type { Departments } from './departments';

type Reach = 'anonymous' | 'all' | 'none' | 'dept' | 'self' | 'deptAndSelf';

const BY_DEPARTMENT = new Set(['dept', 'deptAndChildren', 'custom']);

function reachOf(principal: Principal | undefined): Reach {
  if (!principal) return 'anonymous';
  const scopes = principal.scopes ?? [];
  const isValid = (scope: (typeof scopes)[number]): boolean =>
    scope?.type === 'custom'
      ? Array.isArray(scope.deptIds)
      : BY_DEPARTMENT.has(scope?.type) || ['all', 'self'].includes(scope?.type);
  if (!Array.isArray(scopes) || !scopes.every(isValid)) {
    throw new DataGuardError(
      'PRINCIPAL_INVALID',
      "The principal's scopes must be a list of { type } with all, dept, deptAndChildren, self, or custom with deptIds.",
    );
  }
  if (scopes.some(({ type }) => type === 'all')) return 'all';
  const self = scopes.some(({ type }) => type === 'self');
  if (scopes.some(({ type }) => BY_DEPARTMENT.has(type))) return self ? 'deptAndSelf' : 'dept';
  return self ? 'self' : 'none';
}

function columnNamesOf(scope: DataScopeOptions, { settings }: Call): [dept: string, owner: string] {
  return [
    scope.deptColumn ?? settings.dataScope?.deptColumn ?? '',
    scope.ownerColumn ?? settings.dataScope?.ownerColumn ?? '',
  ];
}

function columnsOf(table: Table, scope: DataScopeOptions, call: Call): { dept?: Column; owner?: Column } {
  const [dept, owner] = columnNamesOf(scope, call).map((name) => configuredColumn(table, name));
  return { dept, owner };
}

function hasAlias({ alias }: DataScopeOptions, ref: TableRef | undefined): boolean {
  return alias !== undefined && ref !== undefined && exposedName(ref).text.toLowerCase() === alias.toLowerCase();
}

function checkNamedTable(table: Table, scope: DataScopeOptions, call: Call): void {
  const { dept, owner } = columnsOf(table, scope, call);
  if ((dept ?? owner) && (dept || !scope.deptColumn) && (owner || !scope.ownerColumn)) return;
  throw new DataGuardError(
    'SCOPE_MISCONFIGURED',
    `@DataScope() names "${table.name}", which lacks the scope's columns. Add them, or set deptColumn and ownerColumn.`,
  );
}

function isInScope(
  table: Table,
  scope: DataScopeOptions,
  { call, catalog }: Omit<PlanInput, 'script'>,
  ref?: TableRef,
): boolean {
  const { tables, alias } = scope;
  if (hasAlias(scope, ref) || (tables && withAncestors(table).some((each) => isListed(each, tables, call, catalog)))) {
    checkNamedTable(table, scope, call);
    return true;
  }
  // Text that is not understood has no aliases to go by.
  if ((!tables && !alias) || (alias && !ref)) return true;
  return (
    tables !== undefined && withParts(catalog.shownBy(table)).some((shown) => isListed(shown, tables, call, catalog))
  );
}

export function dataScopePolicy(departments: Departments): RowPolicy {
  function boundsOf(table: Table, { dept, owner }: { dept?: Column; owner?: Column }, reach: Reach): Bound[] {
    const principalOf = ({ call }: Binding): Principal => call.who.principal as Principal;
    const bounds: Bound[] = [];
    if (dept && reach.startsWith('dept')) {
      // A bulk insert asks once for each row.
      const typed = new WeakMap<Principal, unknown[]>();
      const ids: Bound['ids'] = (binding) => {
        const principal = principalOf(binding);
        const list =
          typed.get(principal) ??
          departments.of(principal).map((id) => principalId(table, dept, id, 'department', binding.call));
        typed.set(principal, list);
        return list;
      };
      bounds.push({ column: dept, ids });
    }
    if (owner && (reach === 'self' || reach === 'deptAndSelf')) {
      const ids: Bound['ids'] = (binding) => {
        const { userId } = principalOf(binding);
        return isMissing(userId) ? [] : [principalId(table, owner, userId, 'userId', binding.call)];
      };
      bounds.push({ column: owner, ids });
    }
    return bounds;
  }

  return {
    shape: ({ who, rules }) => (rules.dataScope ? `S${serialOf(rules.dataScope)}${reachOf(who.principal)}` : ''),

    isolating({ who: { principal }, rules: { dataScope = {} } }, ref) {
      const isForAnother = ref && dataScope.alias && !dataScope.tables && !hasAlias(dataScope, ref);
      return reachOf(principal) === 'all' || isForAnother ? [] : ['dataScope'];
    },

    validate({ call, catalog }) {
      const exists = (target: TableTarget): boolean =>
        call.mapping.existsAnywhere(target) ||
        (typeof target === 'string' && catalog.suspect(exactPath(...target.split('.'))) !== undefined);
      const missing = call.rules.dataScope?.tables?.find((target) => !exists(target));
      if (missing === undefined) return;
      throw new DataGuardError(
        'SCOPE_MISCONFIGURED',
        `@DataScope() names "${describeTarget(missing)}", which is no table or entity of a guarded data source. Correct the name.`,
      );
    },

    rulesFor(table, input, ref) {
      const { call, catalog } = input;
      const scope = call.rules.dataScope;
      if (!scope || !isInScope(table, scope, input, ref)) return NO_RULES;
      const columns = columnsOf(table, scope, call);
      const reach = reachOf(call.who.principal);
      if (reach === 'all' || isTreeUpkeep(table, call)) return NO_RULES;
      // With only one of the two in sight, a scope would hide rows that it should show.
      const doubts = unlessHidden('dataScope', table, columnNamesOf(scope, call), catalog);
      if (doubts.length > 0 || !(columns.dept ?? columns.owner)) return doubts;
      if (reach === 'anonymous') {
        throw new DataGuardError(
          'PRINCIPAL_MISSING',
          `Table "${table.name}" is under @DataScope(), and this call has no principal. ` +
            'Return one from the principal option, or use guard.runAs().',
        );
      }
      const bounds = boundsOf(table, columns, reach);
      const filter = (qualifier: string): Sql => {
        const terms = bounds.map(({ column, ids }): Sql => {
          const name = `${qualifier}.${quoteName(column.name, catalog.dialect)}`;
          if (column === columns.dept) return inList(catalog.dialect, [name], ids);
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
      return [{ policy: 'dataScope', filter, bounds, violation, prepare: departments.load }];
    },
  };
}
