import type { Column, Table } from '../../catalog/table';
import type { Sql } from '../../pipeline/guard';
import { parse } from '../../sql/parse';
import { isKeyword, referencesIn } from '../../sql/references';
import type { Rewrite } from './rewrite';

/** A generated column's SQL, cut at the plain columns that it reads. */
export type Formula = readonly (string | Column)[];

export function asStored({ dialect }: Rewrite, { declaredType, type }: Column, sql: Sql): Sql {
  return dialect.asStored(sql, declaredType ?? type);
}

const VOLATILE =
  /\b(rand|random\w*|\w{0,63}uuid\w{0,63}|nextval|clock_timestamp|timeofday|sysdate)\s*\(|\bnext\s+value\b|\.nextval\b|:=/i;

/** A check computes a value apart from the write, so both must get the same. */
export const isVolatile = (sql: string): boolean => VOLATILE.test(sql);

/** Whether SQL from the catalog can go into a statement. MySQL writes it with backslash escapes in any mode. */
export function isPortable({ dialect }: Rewrite, sql: string): boolean {
  return sql !== '' && (dialect.placeholders !== 'client' || dialect.backslashEscapes || !sql.includes('\\'));
}

/** Undefined if the SQL cannot be read. Other generated columns are written out in it. */
export function formulaOf(rewrite: Rewrite, table: Table, column: Column): Formula | undefined {
  const { expression = '' } = column;
  const script = parse(`SELECT (${expression})`, rewrite.dialect);
  const { sql, tokens } = script;
  if (script.obstacle || !isPortable(rewrite, expression)) return undefined;
  const parts: (string | Column)[] = [];
  let offset = tokens[1].start;
  for (const reference of referencesIn(script, { from: 1, to: tokens.length - 1 })) {
    const { name, span } = reference;
    const source = name && !isKeyword(script, reference) ? rewrite.catalog.column(table, name) : undefined;
    if (!source || source === column) continue;
    const inner = source.expression === undefined ? [source] : formulaOf(rewrite, table, source);
    if (!inner) return undefined;
    parts.push(sql.slice(offset, tokens[span.from].start), ...inner);
    offset = tokens[span.to - 1].end;
  }
  parts.push(sql.slice(offset));
  const hole = { bind: () => undefined };
  return asStored(rewrite, column, [hole]).flatMap((part) => (typeof part === 'string' ? part : parts));
}

export function sourcesOf(formula: Formula): Column[] {
  return [...new Set(formula.filter((part) => typeof part !== 'string'))];
}
