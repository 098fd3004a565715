import { fold } from '../names';
import type { Cte } from '../structure';
import { readBracket } from './expression';
import type { Reader } from './reader';

/** PostgreSQL's `SEARCH .. SET c` and `CYCLE .. SET c USING p`, and MariaDB's `CYCLE .. RESTRICT`. */
function readRecursionClauses(reader: Reader): void {
  for (const [opening, closing] of [
    ['SEARCH', 'SET'],
    ['CYCLE', 'USING'],
  ]) {
    if (!reader.accept(opening)) continue;
    while (!reader.accept(closing)) {
      if (reader.accept('RESTRICT')) return;
      if (['(', ')', 'SELECT'].includes(reader.key()) || reader.token().type === 'end') reader.fail(closing);
      reader.at++;
    }
    reader.name();
  }
}

/** Reads a WITH clause, if there is one, and then `body` with its CTEs in sight. */
export function withCtes<T>(reader: Reader, body: (start: number) => T): T {
  const start = reader.at;
  if (!reader.accept('WITH')) return body(start);
  const saysRecursive = reader.key(1) !== 'AS' && reader.key(1) !== '(' && reader.accept('RECURSIVE');
  const recursive = saysRecursive || reader.dialect.ctesAlwaysRecursive;
  const outer = reader.ctes;
  const positions = new Map<string, number>();
  const list: Cte[] = [];
  do {
    const visible = !recursive ? positions.size : reader.dialect.hidesLaterCtes ? positions.size + 1 : Infinity;
    reader.ctes = { positions, list, visible, isDefining: true, outer };
    const written = reader.name();
    const name = fold(written, reader.dialect.cteCase);
    if (positions.has(name)) reader.fail('a CTE name that is not taken');
    positions.set(name, positions.size);
    const columnAliases = reader.key() === '(' ? { from: reader.at, to: reader.token().link + 1 } : undefined;
    if (columnAliases) readBracket(reader);
    reader.expect('AS');
    if (!reader.accept('NOT', 'MATERIALIZED')) reader.accept('MATERIALIZED');
    reader.expect('(');
    const cte = { name: written, columnAliases, body: reader.grammar.queryOrWrite(reader) };
    list.push(cte);
    reader.found.ctes.push(cte);
    reader.expect(')');
    readRecursionClauses(reader);
  } while (reader.accept(','));
  reader.ctes = { positions, list, visible: Infinity, isDefining: false, outer };
  const result = body(start);
  reader.ctes = outer;
  return result;
}
