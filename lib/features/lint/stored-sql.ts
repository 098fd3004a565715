import type { Catalog } from '../../catalog/catalog';
import { conditionOf } from '../../sql/condition';
import { parse } from '../../sql/parse';
import type { Script } from '../../sql/structure';
import type { Span } from '../../sql/token';
import { type Clause, clauseOf, type Reading } from './clauses';
import { formOf } from './form';

function read<T>(sql: string | undefined, catalog: Catalog, use: (script: Script, span: Span) => T): T | undefined {
  const script = sql ? parse(`SELECT ${sql}`, catalog.dialect) : undefined;
  return script && script.tokens.length > 2 ? use(script, { from: 1, to: script.tokens.length - 1 }) : undefined;
}

/** The form of an index's expression, if it can be read. */
export const storedForm = (sql: string | undefined, catalog: Catalog): string | undefined => read(sql, catalog, formOf);

/** The condition of a partial index, if it can be read. */
export function storedClause(sql: string, reading: Reading, catalog: Catalog): Clause | undefined {
  return read(sql, catalog, (script, span) =>
    clauseOf(script, conditionOf(script, span), ({ name }) => {
      const column = name && catalog.column(reading.table, name);
      return column && { reading, column };
    }),
  );
}
