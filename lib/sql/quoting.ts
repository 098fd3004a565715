import type { Dialect } from './dialect';
import { SqlNotUnderstood } from './failures';
import type { Identifier, Path } from './names';
import type { Token, TokenizedSql } from './token';

const BACKSLASH = 92;

/** The offset after the quoted text that opens at `start`. */
export function endOfQuoted(sql: string, start: number, backslashEscapes: boolean): number {
  const quote = sql[start];
  for (let at = sql.indexOf(quote, start + 1); at >= 0; at = sql.indexOf(quote, at + 1)) {
    let backslashes = 0;
    if (backslashEscapes) while (sql.charCodeAt(at - 1 - backslashes) === BACKSLASH) backslashes++;
    if (backslashes % 2 === 1) continue;
    if (sql[at + 1] !== quote) return at + 1;
    at++;
  }
  throw new SqlNotUnderstood('a quote is never closed');
}

/** PostgreSQL joins `E'a'` with a `'b'` on a later line, and the second part takes escapes too. */
export function endOfEscapeString(sql: string, start: number): number {
  let end = endOfQuoted(sql, start, true);
  for (let at = end, newLine = false; at < sql.length;) {
    const char = sql[at];
    if (char === "'" && newLine) {
      at = end = endOfQuoted(sql, at, true);
      newLine = false;
    } else if (sql.startsWith('--', at)) {
      while (at < sql.length && sql[at] !== '\n' && sql[at] !== '\r') at++;
    } else if (' \t\f\v\n\r'.includes(char)) {
      newLine ||= char === '\n' || char === '\r';
      at++;
    } else break;
  }
  return end;
}

function decodeUnicodeName(body: string): string {
  return body.replace(/\\(\\|\+[0-9a-f]{6}|[0-9a-f]{4})/gi, (_all, code: string) =>
    code === '\\' ? code : String.fromCodePoint(Math.min(parseInt(code, 16), 0x10ffff)),
  );
}

/** The token as a name, if the dialect lets it stand for one. */
export function identifierOf(sql: string, token: Token, dialect: Dialect): Identifier | undefined {
  const { type, start, end } = token;
  if (type === 'word') return { text: sql.slice(start, end), quoted: false };
  const opening = sql[start];
  // A double-quoted string is a name under ANSI_QUOTES and a syntax error in a name's place without it.
  if (type !== 'quoted' && !(type === 'string' && (dialect.stringsAsNames || opening === '"'))) return undefined;
  if (opening === 'u' || opening === 'U') {
    return { text: decodeUnicodeName(sql.slice(start + 3, end - 1).replaceAll('""', '"')), quoted: true };
  }
  const body = sql.slice(start + 1, end - 1);
  const doubled = opening !== '[' && body.includes(opening);
  return { text: doubled ? body.replaceAll(opening + opening, opening) : body, quoted: true };
}

/** Every name in the text that could be a table's: alone, and after the name before it. */
export function possiblePaths({ sql, tokens }: TokenizedSql, dialect: Dialect): Path[] {
  const names = tokens.map((token) => identifierOf(sql, token, dialect));
  return names.flatMap((name, at): Path[] => {
    const qualifier = tokens[at - 1]?.key === '.' ? names[at - 2] : undefined;
    return name ? [[name], ...(qualifier ? [[qualifier, name]] : [])] : [];
  });
}

/** The value of a plain string literal. One with a prefix or an escape is left to the database. */
export function plainString(sql: string, token: Token): string | undefined {
  const quote = sql[token.start];
  if (token.type !== 'string' || (quote !== "'" && quote !== '"')) return undefined;
  const body = sql.slice(token.start + 1, token.end - 1);
  return body.includes('\\') ? undefined : body.replaceAll(quote + quote, quote);
}
