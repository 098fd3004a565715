import type { Dialect } from '../../sql/dialect';
import { lex } from '../../sql/lexer';
import { inside, skip, type Span, splitList, textOf, unbracket } from '../../sql/token';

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
