import { type Column, configuredColumn, primaryKeyOf, type Table } from '../../../catalog/table';
import { isolationNamesOf } from '../isolation-columns';
import { asMapped } from '../mapped-tables';
import type { FilterInput } from '../row-filter';

const columnsNamed = (table: Table, names: readonly string[]): Set<Column> =>
  new Set(names.flatMap((name) => configuredColumn(table, name) ?? []));

/** Those that the guard or the ORM fills, or goes by, without being asked. */
export function managedColumnsOf(table: Table, input: FilterInput): Set<Column> {
  const { call } = input;
  const ofOrm = asMapped(table, input.call).flatMap((each) => {
    const { discriminators, tree, upkeep } = call.mapping.columnRolesOf(each);
    return [...discriminators, ...tree, ...upkeep, ...call.mapping.softDeleteColumnsOf(each)];
  });
  const stamps = input.filters
    .filter(({ actorColumns }) => actorColumns)
    .flatMap((filter) => filter.rulesFor(table, input).flatMap((rule) => rule.stamps ?? []));
  return columnsNamed(table, [...isolationNamesOf(table, input), ...stamps.map(({ column }) => column.name), ...ofOrm]);
}

/** Those of its primary key and its foreign keys, by which rows are found and joined. */
export function keyColumnsOf(table: Table, input: FilterInput): Set<Column> {
  const declared = table.foreignKeys === 'unknown' ? [] : table.foreignKeys;
  const mapped = asMapped(table, input.call).flatMap((each) => input.call.mapping.relationsOf(each));
  return columnsNamed(table, [
    ...(primaryKeyOf(table) ?? []),
    ...[...declared, ...mapped].flatMap(({ columns }) => columns),
  ]);
}
