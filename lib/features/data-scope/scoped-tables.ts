import { type Column, configuredColumn, type Table, withAncestors, withParts } from '../../catalog/table';
import { type Call, isListed } from '../../pipeline/call';
import { exposedName } from '../../sql/sources';
import type { TableRef } from '../../sql/structure';
import type { FilterInput } from '../row-filter/row-filter';
import type { DataScopeOptions } from './data-scope.api';
import type { ScopeColumn } from './reach';

export const DEFAULT_COLUMNS = { deptColumn: 'dept_id', ownerColumn: 'create_id' } as const;

/** One scope, as it bears on one table. */
export interface AppliedScope {
  readonly scope: DataScopeOptions;
  /** It names the table, by `tables` or by `alias`. */
  readonly isNamed: boolean;
  readonly names: Readonly<Record<ScopeColumn, string>>;
  readonly columns: Readonly<Record<ScopeColumn, Column | undefined>>;
}

export const hasColumns = ({ columns }: AppliedScope): boolean => Boolean(columns.deptColumn ?? columns.ownerColumn);

/** Innermost first. */
export function scopesInForce({ rules, settings }: Call): readonly DataScopeOptions[] {
  const { scopes = [] } = rules.dataScope ?? {};
  return settings.dataScope?.inherit ? scopes : scopes.slice(0, 1);
}

export function columnNamesOf(scope: DataScopeOptions, { settings }: Call): AppliedScope['names'] {
  const { deptColumn, ownerColumn } = { ...DEFAULT_COLUMNS, ...settings.dataScope, ...scope };
  return { deptColumn, ownerColumn };
}

export function hasAlias({ alias }: DataScopeOptions, ref: TableRef | undefined): boolean {
  return alias !== undefined && ref !== undefined && exposedName(ref).text.toLowerCase() === alias.toLowerCase();
}

function applicationOf(
  scope: DataScopeOptions,
  table: Table,
  { call, catalog }: FilterInput,
  ref: TableRef | undefined,
): AppliedScope | undefined {
  const { tables, alias } = scope;
  const lists = (some: readonly Table[]): boolean => some.some((each) => isListed(each, tables ?? [], call, catalog));
  const isNamed = hasAlias(scope, ref) || (tables !== undefined && lists(withAncestors(table)));
  // Text that is not understood has no aliases to go by.
  const isForAll = (!tables && !alias) || (alias && !ref);
  if (!isNamed && !isForAll && !(tables && lists(withParts(catalog.shownBy(table))))) return undefined;
  const names = columnNamesOf(scope, call);
  const columns = {
    deptColumn: configuredColumn(table, names.deptColumn),
    ownerColumn: configuredColumn(table, names.ownerColumn),
  };
  return { scope, isNamed, names, columns };
}

/** Those of the scopes that bear on the table: from the innermost to the first that names it. */
export function applicationsOf(
  table: Table,
  input: FilterInput,
  ref: TableRef | undefined,
  scopes = scopesInForce(input.call),
): AppliedScope[] {
  const byColumns = new Map<string, AppliedScope>();
  for (const scope of scopes) {
    const application = applicationOf(scope, table, input, ref);
    if (application) byColumns.set(JSON.stringify(application.names), application);
    if (application?.isNamed) break;
  }
  return [...byColumns.values()];
}
