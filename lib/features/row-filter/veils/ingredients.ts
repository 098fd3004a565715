import type { Column, Table } from '../../../catalog/table';
import { parse } from '../../../sql/parse';
import { identifierOf } from '../../../sql/quoting';
import type { FilterInput } from '../row-filter';

/** The columns that the database computes one from, through other such columns too. */
export function ingredientsOf(column: Column, table: Table, { catalog }: FilterInput): Column[] {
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
