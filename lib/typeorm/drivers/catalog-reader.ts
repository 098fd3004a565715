import type { Session } from '../../catalog/catalog';
import type { Index, Table, TableName } from '../../catalog/table';
import type { Dialect } from '../../sql/dialect';
import { mayCallRoutine } from '../../sql/effects';
import { SqlTooComplex } from '../../sql/failures';
import { lex } from '../../sql/lexer';
import type { Path } from '../../sql/names';
import { parse } from '../../sql/parse';
import { identifierOf } from '../../sql/quoting';
import type { Script } from '../../sql/structure';
import { inside, skip, type Span, splitList, textOf, unbracket } from '../../sql/token';

/** Sends one of the library's own statements. */
export type Ask = <T>(sql: string, parameters?: unknown[]) => Promise<T[]>;

/** How one kind of database describes itself. */
export interface CatalogReader {
  readonly isSystem: Session['isSystem'];
  session(ask: Ask): Promise<Pick<Session, 'dialect' | 'searchPath'>>;
  /** The names of all tables and views. A server whose schemas are whole databases lists only those `inUse`. */
  list(ask: Ask, inUse: readonly string[]): Promise<TableName[]>;
  /** The tables that have these names. What cannot be learned of one is given as its worst case. */
  describe(ask: Ask, names: readonly TableName[], dialect: Dialect): Promise<Table[]>;
  /** Whether the path means a table that holds no one's stored rows: a temporary or a generated one. */
  isUnlisted(ask: Ask, path: Path, dialect: Dialect): Promise<boolean>;
  /** Asks the table itself, for a server that can leave `hiddenColumns` unknown. */
  mayHaveColumn?(ask: Ask, table: Table, column: string): Promise<boolean>;
}

const NEW_UUID = /\b(gen_random_uuid|uuid_generate_v[147](mc)?|uuid(_?v[47])?|sys_guid)\(|\brandomblob\(16\)/i;

/** Whether a default makes one. Versions 3 and 5 are made from a name, and so repeat. */
export const makesUuid = (sql: string | null): true | undefined =>
  (sql !== null && !sql.startsWith("'") && NEW_UUID.test(sql)) || undefined;

/** `given` describes one place of the index, which `identifies` rows only if it does so at each. */
export function addIndexColumn(table: Table, column: string | null, given: Omit<Index, 'columns'>): void {
  const index = table.indexes.find(({ name }) => name === given.name);
  if (!index) return void table.indexes.push({ ...given, columns: [column ?? ''] });
  if (given.expressions) (index.expressions ??= [])[index.columns.length] = given.expressions[0];
  if (given.operators) index.operators?.push(given.operators[0]);
  index.columns.push(column ?? '');
  index.identifies &&= given.identifies;
}

function namesRead(script: Script): string[] | undefined {
  const { sql, tokens, blocks, dialect } = script;
  const hasStar = blocks.some((block) => block.type === 'select' && block.items.some(({ isStar }) => isStar));
  if (hasStar || tokens.some(({ key }) => key === 'NATURAL')) return undefined;
  return [...new Set(tokens.flatMap((token) => identifierOf(sql, token, dialect)?.text.toLowerCase() ?? []))];
}

/**
 * What a view shows, from the SQL of its query. One that cannot be read to its last table is opaque.
 * `schema` is where its unqualified names are, unless that depends on the connection.
 */
export function readView(
  query: string,
  dialect: Dialect,
  schema?: string,
): Pick<Table, 'shows' | 'columnsRead' | 'opaque' | 'mayCallRoutine'> {
  try {
    const script = parse(query, dialect);
    const shows = script.tables
      .filter((ref) => !ref.isCte)
      .map(({ path }) => (path.length === 1 && schema ? [{ text: schema, quoted: true }, ...path] : path))
      .map((path) => path.map(({ text, quoted }) => ({ text, quoted })));
    const opaque = script.obstacle !== undefined || script.statements.length === 0;
    return { shows, columnsRead: namesRead(script), opaque, mayCallRoutine: mayCallRoutine(script) };
  } catch (error) {
    if (!(error instanceof SqlTooComplex)) throw error;
    return { shows: [], opaque: true };
  }
}

/** The names of each schema. */
export function bySchema(names: readonly TableName[]): Map<string, string[]> {
  const grouped = new Map<string, string[]>();
  for (const { schema, name } of names) grouped.set(schema, [...(grouped.get(schema) ?? []), name]);
  return grouped;
}

const AFTER_EXPRESSION = new Set(['COLLATE', 'ASC', 'DESC']);

/** The SQL of each place and of the condition, from a CREATE INDEX. */
export function readIndex(sql: string | null, dialect: Dialect): { places: string[]; where: string } {
  const text = lex(sql ?? '', dialect);
  const { tokens } = text;
  const opening = tokens.findIndex(({ key }) => key === '(');
  if (opening < 0) return { places: [], where: '' };
  const sqlOf = (span: Span): string => textOf(text, unbracket(tokens, span));
  const places = splitList(tokens, inside(tokens, opening)).map(({ from, to }) => {
    // PostgreSQL writes a call or a bracket, and then the operator class.
    const isOver = (at: number): boolean =>
      AFTER_EXPRESSION.has(tokens[at].key) || (dialect.postgresGrammar && tokens[at - 1].key === ')');
    let end = skip(tokens, from);
    while (end < to && !isOver(end)) end = skip(tokens, end);
    return sqlOf({ from, to: end });
  });
  const where = tokens.findIndex(({ key }) => key === 'WHERE');
  return { places, where: where < 0 ? '' : sqlOf({ from: where + 1, to: tokens.length - 1 }) };
}
