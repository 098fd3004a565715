import type { Catalog } from '../../catalog/catalog';
import { type Column, configuredColumn, type Table, withAncestors } from '../../catalog/table';
import { type Call, isExempt, isListed } from '../../pipeline/call';

interface Input {
  readonly call: Call;
  readonly catalog: Catalog;
}

/** What an option that goes by table holds for this one, or else for a table that it is a partition or a child of. */
export function entryFor<T extends { length: number }>(
  table: Table,
  option: Readonly<Record<string, T>>,
  { call, catalog }: Input,
): T | undefined {
  const entries = Object.entries(option);
  for (const each of entries.length > 0 ? withAncestors(table) : []) {
    const fitting = entries.filter(([target]) => isListed(each, [target], call, catalog));
    const own = fitting.find(([target]) => isExempt(each, [target], call, catalog));
    // A namesake's entry will do, unless it is an empty list, which lifts a rule.
    const entry = own ?? fitting.find(([, value]) => value.length > 0);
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
