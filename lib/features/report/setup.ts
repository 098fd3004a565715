import type { Catalog } from '../../catalog/catalog';
import { type Table, withAncestors } from '../../catalog/table';
import { isOn } from '../../options/schema';
import { type Call, isListed } from '../../pipeline/call';
import { letPass, type Warning } from '../../pipeline/events';
import { DataGuardError } from '../../support/data-guard.error';
import { listed } from '../../support/log';
import { isObserved } from '../observe/in-force';
import { allFilters, filtersOn } from '../row-filter/in-force';
import { namesOfColumn } from '../row-filter/isolation-columns';
import type { Protection } from '../row-filter/protection';
import { warningAbout } from '../row-filter/row-filter';
import { protectionOf } from './report';
import { plain } from './spelling';

/** For each filter that is off, the tables that have its column. */
function filtersOff(tables: readonly Table[], catalog: Catalog, call: Call): Warning[] {
  return allFilters(call.runtime).flatMap(({ name, column }) => {
    if (!column || isOn(call.settings, name)) return [];
    const input = { catalog, call: { ...call, settings: call.runtime.intendedWith({ [name]: true }) } };
    const open = tables.filter((table) => {
      const names = namesOfColumn(column, table, input).map(plain);
      const hasColumn = !table.isView && table.columns.some((each) => names.includes(plain(each.name)));
      return hasColumn && !isListed(table, call.settings.sharedTables, call, catalog);
    });
    const describe = (list: string): string =>
      `These tables have the ${name} column, but that guard is off: ${list}. ` +
      `${column.howToSwitchOn}; a variable that is missing or empty leaves it off. Or list them in sharedTables.`;
    return warningAbout(`${name}Off`, open, catalog, describe);
  });
}

function sharedAnyway(tables: readonly Table[], protection: Protection): Warning[] {
  const { call, catalog } = protection.input;
  const options = allFilters(call.runtime).flatMap(({ tableOption }) => tableOption ?? []);
  const shared = tables.filter((table) => options.some((option) => option.isVoid(table, protection)));
  const describe = (list: string): string =>
    `${options.map(({ name }) => name).join(' or ')} has no effect on ${list}, as sharedTables lists that table, or the ` +
    'one that its key points at. Take it out of one of the two options.';
  return warningAbout('sharedAnyway', shared, catalog, describe);
}

/** The mistakes in set-up that the options and the tables show by themselves. */
export function setupWarningsOf(dataSource: string, tables: readonly Table[], catalog: Catalog, call: Call): Warning[] {
  const protection = protectionOf(catalog, call);
  const conflicts = call.runtime.features.flatMap((feature) => feature.conflicts?.(call) ?? []).filter(Boolean);
  return [
    ...filtersOff(tables, catalog, call),
    ...filtersOn(call).flatMap(({ warningsFor }) => warningsFor?.(tables, protection) ?? []),
    ...sharedAnyway(tables, protection),
    ...conflicts.map((message) => ({ kind: 'optionCancelled', tables: [], message: `Option ${message}` })),
  ].map((warning) =>
    warning.tables.length > 0 ? { ...warning, message: `Data source "${dataSource}": ${warning.message}` } : warning,
  );
}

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
        `${listed(names.sort(), ', ', 100)}. ` +
        "Give each the column, name its own in tenant.columns (as { org: 'id' } for the table of tenants), or give it an " +
        'owner under foreignKeys. List it in sharedTables only if every tenant may read and write it.',
    );
  if (!isObserved(call.settings, 'strict') && open.length > 0) throw refusalOf(open);
  for (const name of open.filter((each) => call.runtime.log.isNew(`${dataSource} strict ${each}`)))
    letPass(call, refusalOf([name]), [name], START_UP);
}
