import type { Catalog } from '../../../catalog/catalog';
import type { Table } from '../../../catalog/table';
import type { Call } from '../../../pipeline/call';
import { DataGuardError } from '../../../support/data-guard.error';
import { listed } from './describe';
import { protectionsOf } from './report';

/** A view is refused, or shows only tables that are judged here. A partition goes with its table. */
export function refuseUnprotected(dataSource: string, tables: readonly Table[], catalog: Catalog, call: Call): void {
  const { always } = protectionsOf(catalog, call);
  const isShared = (table: Table): boolean =>
    [table.name, ...table.ancestors].some((name) => always.isShared({ ...table, name }));
  const open = tables
    .filter((table) => !table.isView && !isShared(table) && always.filtersOf(table).length === 0)
    .map((table) => catalog.labelOf(table));
  if (open.length === 0) return;
  throw new DataGuardError(
    'INVALID_OPTION',
    `Option strict is on, and in data source "${dataSource}" these tables are neither isolated nor shared: ` +
      `${listed(open.sort(), ', ', 100)}. Give each the column or an owner under foreignKeys, or list it in sharedTables.`,
  );
}
