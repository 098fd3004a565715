import type { Catalog } from '../../../catalog/catalog';
import { type Column, configuredColumn, type Table } from '../../../catalog/table';
import { type Call, isListed } from '../../../pipeline/call';

interface Input {
  readonly call: Call;
  readonly catalog: Catalog;
}

/** What an option that goes by table holds for this one, or else for a table that it is a partition or a child of. */
export function entryFor<T>(
  table: Table,
  option: Readonly<Record<string, T>>,
  { call, catalog }: Input,
): T | undefined {
  const entries = Object.entries(option);
  for (const name of entries.length > 0 ? [table.name, ...table.ancestors] : []) {
    const entry = entries.find(([target]) => isListed({ ...table, name }, [target], call, catalog));
    if (entry) return entry[1];
  }
  return undefined;
}

/** The names that the table's tenant column may have, best first. */
export function tenantNamesOf(table: Table, input: Input): readonly string[] {
  const { tenant } = input.call.settings;
  const own = tenant && entryFor(table, tenant.columns, input);
  return own ? [own] : (tenant?.column ?? []);
}

export function tenantColumnOf(table: Table, input: Input): Column | undefined {
  for (const name of tenantNamesOf(table, input)) {
    const column = configuredColumn(table, name);
    // A later spelling must not stand in for one that is there but hidden.
    if (column || input.catalog.mayHide(table, name)) return column;
  }
  return undefined;
}

export interface IsolationNames {
  readonly tenant?: string;
  readonly env?: string;
}

export function isolationNamesOf(table: Table, input: Input): IsolationNames {
  const { env } = input.call.settings;
  return { tenant: tenantColumnOf(table, input)?.name, env: env && configuredColumn(table, env.column)?.name };
}
