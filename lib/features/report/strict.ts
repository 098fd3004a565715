import type { Catalog } from '../../catalog/catalog';
import { type Table, withAncestors } from '../../catalog/table';
import { type Call, isListed } from '../../pipeline/call';
import { letPass } from '../../pipeline/events';
import { DataGuardError } from '../../support/data-guard.error';
import { listed } from '../../support/log';
import { isObserved } from '../observe/in-force';
import { protectionOf } from './report';

const START_UP = { caller: 'start-up', text: 'start-up' };

/** A view is refused, or shows only tables that are judged here. A partition goes with its table. */
export function refuseUnprotected(dataSource: string, tables: readonly Table[], catalog: Catalog, call: Call): void {
  const always = protectionOf(catalog, call);
  const isShared = (table: Table): boolean =>
    withAncestors(table).some((each) => isListed(each, call.settings.sharedTables, call, catalog));
  const open = tables
    .filter((table) => !table.isView && !isShared(table) && always.filtersOf(table).length === 0)
    .map((table) => catalog.labelOf(table));
  const refusalOf = (names: string[]): DataGuardError =>
    new DataGuardError(
      'INVALID_OPTION',
      `Option strict is on, and in data source "${dataSource}" these tables are neither isolated nor shared: ` +
        `${listed(names.sort(), ', ', 100)}. Give each the column or an owner under foreignKeys, or list it in sharedTables.`,
    );
  if (!isObserved(call.settings, 'strict') && open.length > 0) throw refusalOf(open);
  for (const name of open.filter((each) => call.runtime.log.isNew(`${dataSource} strict ${each}`)))
    letPass(call, refusalOf([name]), [name], START_UP);
}
