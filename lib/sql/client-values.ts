import type { Dialect } from './dialect';
import type { Token } from './token';

/** A parameter that mysql2 writes into the text as it is. */
export class Verbatim {
  constructor(readonly sql: string) {}

  toSqlString(): string {
    return this.sql;
  }
}

/** Older releases of mysql2 read and write strings in the default `sql_mode`, whichever the connection has. */
export function clientMayMisquote({ placeholders, backslashEscapes, doubleQuotesAreNames }: Dialect): boolean {
  return placeholders === 'client' && (!backslashEscapes || doubleQuotesAreNames);
}

/** Whether such a client could lose track of where the token ends, and so fill the wrong placeholders. */
export function mayMisleadClient(sql: string, { type, start, end }: Token): boolean {
  if (type !== 'string' && type !== 'quoted') return false;
  return (sql[start] === '"' ? /\\"|['?]/ : /\\'/).test(sql.slice(start, end));
}

/** The value in a form that needs no backslash, and so means the same in every mode. */
export function withoutEscapes(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutEscapes);
  if (typeof value !== 'string' || !/['"\\\p{Cc}]/u.test(value)) return value;
  const needsHex = /[\\\p{Cc}]/u.test(value);
  return new Verbatim(
    needsHex ? `_utf8mb4 X'${Buffer.from(value).toString('hex')}'` : `'${value.replaceAll("'", "''")}'`,
  );
}
