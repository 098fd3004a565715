import { configuredColumn, type Table } from '../../catalog/table';
import { describeTarget, type TableTarget } from '../../context/table-target';
import type { Call } from '../../pipeline/call';
import type { Warning } from '../../pipeline/events';
import type { PlanInput } from '../../pipeline/guard';
import { exactPath } from '../../sql/names';
import { DataGuardError } from '../../support/data-guard.error';
import { isPassedOn } from '../row-filter/in-force';
import type { Protection } from '../row-filter/protection';
import { type FilterInput, type MetTable, policiesOf, warningAbout } from '../row-filter/row-filter';
import { isLogicalName } from '../table-names/table-names.feature';
import { columnsNeededBy, type Reach, reachOf, type ScopeColumn } from './reach';
import {
  type AppliedScope,
  applicationsOf,
  columnNamesOf,
  DEFAULT_COLUMNS,
  hasColumns,
  scopesInForce,
} from './scoped-tables';

const misconfigured = (message: string): DataGuardError => new DataGuardError('SCOPE_MISCONFIGURED', message);

export function refuseUnknownTables({ call, catalog }: PlanInput): void {
  const exists = (target: TableTarget): boolean =>
    call.mapping.existsAnywhere(target) ||
    isLogicalName(target, call) ||
    (typeof target === 'string' && catalog.suspect(exactPath(...target.split('.'))) !== undefined);
  const missing = scopesInForce(call)
    .flatMap(({ tables = [] }) => tables)
    .find((target) => !exists(target));
  if (missing === undefined) return;
  throw misconfigured(
    `@DataScope() names "${describeTarget(missing)}", which is no table or entity of a guarded data source. Correct the name.`,
  );
}

export function refuseUnfitTable(table: Table, application: AppliedScope): void {
  const { scope, isNamed, columns } = application;
  const hasOwn = (columns.deptColumn || !scope.deptColumn) && (columns.ownerColumn || !scope.ownerColumn);
  if (!isNamed || (hasColumns(application) && hasOwn)) return;
  throw misconfigured(
    `@DataScope() names "${table.name}", which lacks the scope's columns. Add them, or set deptColumn and ownerColumn.`,
  );
}

/** A table may lack a column. But one that an option names and that no table has is misspelt. */
const isMisspelt = (option: ScopeColumn, name: string, { mapping }: Call): boolean =>
  name !== DEFAULT_COLUMNS[option] && !mapping.isColumnAnywhere(name);

const describeMisspelt = (label: string, name: string): string =>
  `Option ${label} names "${name}", which no table has. Give the name that the database has.`;

function unknownColumnsOf(tables: readonly Table[], { call }: FilterInput): Warning[] {
  return (Object.entries(columnNamesOf({}, call)) as [ScopeColumn, string][])
    .filter(([option, name]) => tables.length > 0 && isMisspelt(option, name, call))
    .map(([option, name]) => ({
      kind: 'scopeColumn',
      tables: [],
      message: describeMisspelt(`dataScope.${option}`, name),
    }));
}

/** Whether it has no column for a scope, and points at a table that has one. */
function losesScope(table: Table, protection: Protection): boolean {
  const { call, catalog } = protection.input;
  const { dataScope } = call.settings;
  if (!dataScope?.inherit || isPassedOn(call) || protection.isShared(table)) return false;
  const isScoped = (each: Table | undefined): boolean =>
    !!each && [dataScope.deptColumn, dataScope.ownerColumn].some((name) => configuredColumn(each, name));
  const keys = table.foreignKeys === 'unknown' ? [] : table.foreignKeys;
  return !isScoped(table) && keys.some(({ parent }) => isScoped(catalog.find(parent)));
}

export function scopeWarningsOf(tables: readonly Table[], protection: Protection): Warning[] {
  const { input } = protection;
  const lost = tables.filter((table) => losesScope(table, protection));
  const describe = (list: string): string =>
    `dataScope.inherit does not reach ${list} while foreignKeys.inherit is off. Set foreignKeys: { inherit: true }.`;
  return [...unknownColumnsOf(tables, input), ...warningAbout('scopeNeedsKeys', lost, input.catalog, describe)];
}

export function misspeltColumn(
  { scope, names, columns }: AppliedScope,
  reach: Reach,
  call: Call,
): (() => DataGuardError) | undefined {
  const option = columnsNeededBy(reach).find((each) => !columns[each] && isMisspelt(each, names[each], call));
  if (!option) return undefined;
  const label = scope[option] ? `${option} of @DataScope()` : `dataScope.${option}`;
  return () => misconfigured(describeMisspelt(label, names[option]));
}

/** For each of the ways in which a scope holds only with the option. */
export function notInherited(what: string, tables: readonly string[]): Warning {
  return {
    kind: 'scopeNotInherited',
    hasOneFix: true,
    tables,
    message:
      `${what}. Set dataScope: { inherit: true } (DATA_GUARD_DATA_SCOPE_INHERIT), so that a scope also holds for the ` +
      "rows that belong to a table's rows, inside another scope, and for a query builder that is run later.",
  };
}

function narrowsNothing(applications: readonly AppliedScope[], { mapping }: Call): Warning | undefined {
  const idle = applications.find(({ names }) => !Object.values(names).some((name) => mapping.isColumnAnywhere(name)));
  if (!idle) return undefined;
  const { deptColumn, ownerColumn } = idle.names;
  const message = `@DataScope() narrows nothing, as no table has "${deptColumn}" or "${ownerColumn}". Set dataScope.deptColumn and dataScope.ownerColumn.`;
  return { kind: 'scopeColumn', tables: [], message };
}

export function scopeWarningOf({ table, ref, rules }: MetTable, input: FilterInput): Warning | undefined {
  const { who, rules: given } = input.call;
  const reach = reachOf(who.principal);
  if (reach === 'all') return undefined;
  const tables = [table.name];
  if (!rules.some((rule) => rule.filter && policiesOf(rule).includes('dataScope'))) {
    const isDropped = applicationsOf(table, input, ref, given.dataScope?.scopes).some(hasColumns);
    return isDropped && !input.call.settings.dataScope?.inherit
      ? notInherited(`An inner @DataScope() has lifted the outer one from "${table.name}"`, tables)
      : narrowsNothing(applicationsOf(table, input, ref), input.call);
  }
  if (reach === 'unset') {
    const message =
      `"${table.name}" is under @DataScope(), and the principal has no scopes, so it reaches none of its rows. ` +
      "Give a job scopes: [{ type: 'all' }], and a user who is to see nothing scopes: [].";
    return { kind: 'noScopes', tables, message };
  }
  const needed = columnsNeededBy(reach);
  const blind = applicationsOf(table, input, ref).find(
    (each) => hasColumns(each) && needed.length > 0 && needed.every((option) => !each.columns[option]),
  );
  if (!blind) return undefined;
  const message =
    `"${table.name}" is under @DataScope() and has no column "${blind.names[needed[0]]}", so the principal's scopes ` +
    `reach none of its rows. Set ${needed[0]}, or name only other tables in the decorator.`;
  return { kind: 'scopeColumn', tables, message };
}
