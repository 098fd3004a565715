import { type Column, configuredColumn, primaryKeyOf, type Table, withAncestors } from '../../../catalog/table';
import type { Model } from '../../../pipeline/model';
import { parse } from '../../../sql/parse';
import { identifierOf } from '../../../sql/quoting';
import { isolationNamesOf } from '../isolation-columns';
import type { FilterInput } from '../row-filter';

/** The table and its ancestors, under the names that the entities know. */
function asMapped(table: Table, { call }: FilterInput): Table[] {
  return withAncestors(table).map((each) => ({ ...each, name: call.logicalNames?.get(each.name) ?? each.name }));
}

export const modelsOf = (table: Table, input: FilterInput): Model[] =>
  asMapped(table, input).flatMap((each) => input.call.mapping.modelsOf(each));

const columnsNamed = (table: Table, names: readonly string[]): Set<Column> =>
  new Set(names.flatMap((name) => configuredColumn(table, name) ?? []));

/** Those that the guard or the ORM fills, or goes by, without being asked. */
export function managedColumnsOf(table: Table, input: FilterInput): Set<Column> {
  const { call } = input;
  const ofOrm = asMapped(table, input).flatMap((each) => {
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
  const mapped = asMapped(table, input).flatMap((each) => input.call.mapping.relationsOf(each));
  return columnsNamed(table, [
    ...(primaryKeyOf(table) ?? []),
    ...[...declared, ...mapped].flatMap(({ columns }) => columns),
  ]);
}

/** The columns that the database computes one from, through other such columns too. */
export function sourcesOf(column: Column, table: Table, { catalog }: FilterInput): Column[] {
  const found = new Set([column]);
  for (const { expression } of found) {
    const { sql, tokens, dialect } = parse(`(${expression ?? ''})`, catalog.dialect);
    for (const token of tokens.filter(({ type }) => type !== 'string')) {
      const name = identifierOf(sql, token, dialect);
      found.add((name && catalog.column(table, name)) ?? column);
    }
  }
  return [...found].slice(1);
}
