import type { Catalog } from '../../catalog/catalog';
import { configuredColumn, type Table } from '../../catalog/table';
import { type Call, isListed } from '../../pipeline/call';
import { listed } from '../../support/log';
import { filtersOn } from '../row-filter/in-force';
import { entryFor } from '../row-filter/isolation-columns';

/** How one option for an isolation column fits the tables of one data source. */
export interface Fit {
  readonly option: string;
  readonly dataSource: string;
  /** Some table has the column, or may have. */
  readonly isFound: boolean;
  /** Some table is isolated by another option. */
  readonly hasOthers: boolean;
  /** The tables that have it under another spelling alone, and are not shared, as `table (column)`. */
  readonly misspelt: readonly string[];
}

export const plain = (name: string): string => name.toLowerCase().replace(/[_\s-]/g, '');

export function fitsOf(dataSource: string, tables: readonly Table[], catalog: Catalog, call: Call): Fit[] {
  const { sharedTables } = call.settings;
  return filtersOn(call).flatMap(({ name: filter, column: owner }): Fit | [] => {
    if (!owner) return [];
    const { spellings: names, byTable } = owner.namesIn(call.settings);
    const wanted = new Set(names.map(plain));
    const has = (table: Table): boolean =>
      names.some((name) => configuredColumn(table, name) ?? catalog.mayHide(table, name));
    const rest = tables.filter((table) => entryFor(table, byTable, { call, catalog }) === undefined);
    const misspelt = rest.flatMap((table) => {
      const column = table.isView ? undefined : table.columns.find(({ name }) => wanted.has(plain(name)));
      const isOpen = column && !has(table) && !isListed(table, sharedTables, call, catalog);
      return isOpen ? `${catalog.labelOf(table)} (${column.name})` : [];
    });
    return {
      option: `${filter}.column`,
      dataSource,
      isFound: tables.some(has),
      hasOthers: rest.length < tables.length,
      misspelt: misspelt.sort(),
    };
  });
}

export function describeMisspelt({ option, dataSource, misspelt }: Fit): string {
  return (
    `Option ${option} does not isolate these tables of data source "${dataSource}", which spell the column otherwise: ` +
    `${listed(misspelt)}. Give the name that the database has, or list them in sharedTables.`
  );
}

export function describeMissing({ option, dataSource }: Fit): string {
  return `No table of data source "${dataSource}" has the column that option ${option} names, so it isolates nothing there.`;
}
