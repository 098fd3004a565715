import type { ForeignKey } from '../../catalog/table';
import type { Dialect } from '../../sql/dialect';
import { lex } from '../../sql/lexer';
import { exactPath, type Path, writePath } from '../../sql/names';
import { identifierOf } from '../../sql/quoting';
import { inside, splitList } from '../../sql/token';
import type { Ask } from './catalog-reader';

/** What SHOW CREATE TABLE says. It waits for another connection's DDL, and shows a table whole or not at all. */
export type Definition =
  | { readonly kind: 'view' | 'temporary' | 'generated' | 'missing' | 'withheld' }
  | { readonly kind: 'table'; readonly columns: string[]; readonly keys: ForeignKey[]; readonly cascadesFrom: Path[] };

/** A lock wait, a deadlock, a kill and the two servers' time limits. These say nothing about the table. */
const INTERRUPTIONS = new Set([1205, 1213, 1317, 1969, 3024]);

const NO_SUCH_TABLE = 1146;

/** Gives the error's number if the server declines, as for a missing grant. */
export async function attempt<T>(ask: Ask, sql: string): Promise<T[] | number> {
  try {
    return await ask<T>(sql);
  } catch (error) {
    const { errno = 0, sqlState, fatal } = error as { errno?: number; sqlState?: string; fatal?: boolean };
    if (fatal || !sqlState || INTERRUPTIONS.has(errno)) throw error;
    return errno;
  }
}

/** A column of such a name is quoted. */
const NOT_A_COLUMN = new Set(['PRIMARY', 'UNIQUE', 'KEY', 'FULLTEXT', 'SPATIAL', 'VECTOR', 'CONSTRAINT', 'PERIOD']);

function readItems(text: string, schema: string, dialect: Dialect): Definition {
  // The server escapes with backslashes in any mode.
  const { sql, tokens } = lex(text, { ...dialect, backslashEscapes: true });
  const nameAt = (at: number): string => identifierOf(sql, tokens[at], dialect)?.text ?? '';
  const opening = tokens.findIndex(({ key }) => key === '(');
  const options = tokens.slice(tokens[opening].link, tokens[opening].link + 4);
  if (options.map(({ key }) => key).join(' ') === ') ENGINE = SEQUENCE') return { kind: 'generated' };
  const columns: string[] = [];
  const keys: ForeignKey[] = [];
  const cascadesFrom: Path[] = [];
  const namesIn = (bracket: number): string[] =>
    splitList(tokens, inside(tokens, bracket)).map(({ from }) => nameAt(from));
  for (const { from, to } of splitList(tokens, inside(tokens, opening))) {
    if (!NOT_A_COLUMN.has(tokens[from].key)) columns.push(nameAt(from));
    const words = tokens.slice(from, to).map(({ key }) => key);
    if (!words.includes('REFERENCES')) continue;
    const at = from + words.indexOf('REFERENCES') + 1;
    const isQualified = tokens[at + 1].key === '.';
    const parent = isQualified ? exactPath(nameAt(at), nameAt(at + 2)) : exactPath(schema, nameAt(at));
    keys.push({
      columns: namesIn(from + words.indexOf('(')),
      parent,
      parentColumns: namesIn(at + (isQualified ? 3 : 1)),
      isCleared: words.includes('SET'),
    });
    if (words.includes('CASCADE') || words.includes('SET')) cascadesFrom.push(parent);
  }
  return { kind: 'table', columns, keys, cascadesFrom };
}

export async function readDefinition(ask: Ask, path: Path, dialect: Dialect): Promise<Definition> {
  const rows = await attempt<Record<string, unknown>>(ask, `SHOW CREATE TABLE ${writePath(path, dialect)}`);
  if (typeof rows === 'number') return { kind: rows === NO_SUCH_TABLE ? 'missing' : 'withheld' };
  const [row] = rows;
  if ('View' in row) return { kind: 'view' };
  const text = String(row['Create Table']);
  return text.startsWith('CREATE TEMPORARY') ? { kind: 'temporary' } : readItems(text, path[0].text, dialect);
}
