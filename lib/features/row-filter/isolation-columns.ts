import type { Catalog } from '../../catalog/catalog';
import { type Column, configuredColumn, type Table, withAncestors } from '../../catalog/table';
import { type Call, isExempt, isListed } from '../../pipeline/call';
import { filtersOn } from './in-force';
import type { OwnerColumn } from './row-filter';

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

/** The names that the column may have in the table, best first. */
export function namesOfColumn(owner: OwnerColumn, table: Table, input: Input): readonly string[] {
  const { spellings, byTable } = owner.namesIn(input.call.settings);
  const own = entryFor(table, byTable, input);
  return own ? [own] : spellings;
}

export function ownerColumnOf(owner: OwnerColumn, table: Table, input: Input): Column | undefined {
  const names = namesOfColumn(owner, table, input);
  // A later spelling must not stand in for one that is there but hidden.
  const name = names.find(
    (each, at) => configuredColumn(table, each) ?? (at < names.length - 1 && input.catalog.mayHide(table, each)),
  );
  return name === undefined ? undefined : configuredColumn(table, name);
}

/** Those of the filters that are on. With `access`, only those that are pinned for it. */
export function ownerColumnsIn(call: Call, access?: 'read' | 'write'): OwnerColumn[] {
  return filtersOn(call).flatMap(({ column }) => (column && (!access || column.isPinned(call, access)) ? column : []));
}

/** The table's tenant and environment columns, and any other that says whose a row is. */
export function isolationNamesOf(table: Table, input: Input, access?: 'read' | 'write'): string[] {
  return ownerColumnsIn(input.call, access).flatMap((owner) => ownerColumnOf(owner, table, input)?.name ?? []);
}
