import type { Dialect } from './dialect';
import { SqlNotUnderstood } from './failures';
import { findHazard } from './hazards';
import { lex, type Lexed } from './lexer';
import { readQueryBody } from './parser/query';
import { type Grammar, noFindings, Reader } from './parser/reader';
import { guessStatements, readStatement } from './parser/statement';
import { withCtes } from './parser/with';
import { readWrite } from './parser/write';
import type { Findings, Script, Statement } from './structure';

const GRAMMAR: Grammar = {
  query: (reader) => withCtes(reader, (start) => readQueryBody(reader, start)),
  queryOrWrite: (reader) => withCtes(reader, (start) => readWrite(reader, start) ?? readQueryBody(reader, start)),
};

function obstacleOf(error: unknown): string {
  if (error instanceof SqlNotUnderstood) return error.message;
  throw error;
}

function assemble(
  text: Lexed,
  dialect: Dialect,
  found: Findings,
  statements: readonly Statement[],
  obstacle: string | undefined,
  hazard = findHazard(text, statements, obstacle === undefined),
): Script {
  // Spelt out, because spreading two objects costs more than parsing a short statement.
  return {
    sql: text.sql,
    tokens: text.tokens,
    parameterCount: text.parameterCount,
    hasExecutableComment: text.hasExecutableComment,
    repetitions: text.repetitions,
    blocks: found.blocks,
    queries: found.queries,
    tables: found.tables,
    ctes: found.ctes,
    truncated: found.truncated,
    mentions: found.mentions,
    returning: found.returning,
    locksRows: found.locksRows,
    storesResult: found.storesResult,
    dialect,
    statements,
    obstacle,
    hazard,
  };
}

/** Frees the tokens and the tree, which are many times the size of the text. Whatever still holds the script keeps none of them. */
export function dropStructure(script: Script): void {
  Object.assign(script, noFindings(), { tokens: [], statements: [], repetitions: [] });
}

/**
 * Reads SQL down to its clauses. Every FROM, JOIN, SELECT and TABLE is accounted for, or the result has an `obstacle`.
 * Throws only `SqlTooComplex`.
 */
export function parse(sql: string, dialect: Dialect, skipsRepeats = false): Script {
  let text: Lexed;
  try {
    text = lex(sql, dialect, skipsRepeats);
  } catch (error) {
    // Without tokens nothing is known of the names in it, so it counts as able to reach any table.
    const obstacle = obstacleOf(error);
    return assemble({ ...lex('', dialect), sql }, dialect, noFindings(), [], obstacle, obstacle);
  }
  const reader = new Reader(text, dialect, GRAMMAR);
  try {
    const statements: Statement[] = [];
    while (reader.token().type !== 'end') {
      if (!reader.accept(';')) statements.push(readStatement(reader));
    }
    reader.resolveCtes();
    return assemble(text, dialect, reader.found, statements, undefined);
  } catch (error) {
    return assemble(text, dialect, noFindings(), guessStatements(reader), obstacleOf(error));
  }
}
