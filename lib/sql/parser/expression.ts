import { plainString } from '../quoting';
import type { Query, SelectItem } from '../structure';
import { isOpening, type Span, type Token } from '../token';
import { atBoundary, holdsQuery, isDistinctFrom } from './boundaries';
import type { Reader } from './reader';

const TAKE_FROM = new Set(['EXTRACT', 'SUBSTRING', 'SUBSTR', 'MID', 'TRIM', 'OVERLAY']);

/** Words that end an expression without being its alias. */
const CLOSING_WORDS = new Set(
  (
    'END NULL TRUE FALSE UNKNOWN ISNULL NOTNULL PRECISION VARYING ZONE ' +
    'MICROSECOND SECOND MINUTE HOUR DAY WEEK MONTH QUARTER YEAR'
  ).split(' '),
);
/** Words after which a name is an operand. */
const OPERATOR_WORDS = new Set(
  (
    'AND OR XOR NOT IS IN LIKE ILIKE GLOB REGEXP RLIKE MATCH BETWEEN ESCAPE COLLATE DIV MOD OVER FROM FOR TO ' +
    'BINARY INTERVAL ZONE'
  ).split(' '),
);

export function readBracketedQuery(reader: Reader): Query {
  reader.expect('(');
  const query = reader.grammar.query(reader);
  reader.expect(')');
  return query;
}

function readTableOperand(reader: Reader): void {
  const from = reader.at;
  const path = reader.path();
  if (reader.key() === '(') readBracket(reader);
  const table = reader.addTable(from, path, true);
  const { span } = table;
  reader.found.blocks.push({
    type: 'select',
    form: 'operand',
    span,
    from: table,
    distinct: false,
    items: [],
    itemsEnd: from,
    whereAt: span.to,
  });
}

/** Steps over one token or bracket. A word that could bring in a table unseen stops the parse. */
export function step(reader: Reader, fromIsArgument = false): void {
  const token = reader.tokens[reader.at];
  if (isOpening(token)) return readBracket(reader);
  switch (token.key) {
    case 'FROM':
      if (!fromIsArgument && !isDistinctFrom(reader, reader.at)) reader.fail('an expression');
      break;
    case 'SELECT':
    case 'JOIN':
    case 'TABLE':
    case ';':
      return reader.fail('an expression');
    case 'AS':
      // After AS even a reserved word is a label.
      if (reader.token(1).type === 'word' && reader.dialect.postgresGrammar) reader.at++;
      break;
    case 'IN':
      if (reader.dialect.tableOperands && reader.key(1) !== '(') {
        reader.at++;
        return readTableOperand(reader);
      }
  }
  reader.at++;
}

/** Steps over the bracket at the reader's position, reading every subquery in it. */
export function readBracket(reader: Reader): void {
  const opening = reader.at;
  const { key, link } = reader.tokens[opening];
  if (key === '(' && holdsQuery(reader, opening)) {
    readBracketedQuery(reader);
    return;
  }
  const fromIsArgument = opening > 0 && TAKE_FROM.has(reader.tokens[opening - 1].key);
  reader.at++;
  while (reader.at < link) step(reader, fromIsArgument);
  reader.at = link + 1;
}

export function readExpression(reader: Reader): Span {
  const from = reader.at;
  while (!atBoundary(reader)) step(reader);
  if (reader.at === from) reader.fail('an expression');
  return { from, to: reader.at };
}

function endsOperand({ type, key }: Token): boolean {
  return type === 'symbol' ? key === ')' || key === ']' : !OPERATOR_WORDS.has(key);
}

export function readSelectItem(reader: Reader): SelectItem {
  const { tokens } = reader;
  const span = readExpression(reader);
  const last = span.to - 1;
  if (tokens[last].key === '*') return { value: span, isStar: true };
  if (last === span.from) return { value: span, isStar: false };
  if (tokens[last - 1].key === 'AS') {
    const alias = reader.nameAt(last) ?? { text: plainString(reader.sql, tokens[last]) ?? '', quoted: true, at: last };
    return { value: { from: span.from, to: last - 1 }, alias, isStar: false };
  }
  const isBareAlias = !CLOSING_WORDS.has(tokens[last].key) && endsOperand(tokens[last - 1]);
  const alias = isBareAlias ? reader.nameAt(last) : undefined;
  return { value: alias ? { from: span.from, to: last } : span, alias, isStar: false };
}

export function readWhere(reader: Reader): { where?: Span; whereAt: number } {
  const whereAt = reader.at;
  if (!reader.accept('WHERE')) return { where: undefined, whereAt };
  if (reader.key() === 'CURRENT' && reader.key(1) === 'OF') reader.fail('a condition, not a cursor,');
  return { where: readExpression(reader), whereAt };
}
