import type { Query, Select, Values, ValuesRow } from '../structure';
import { inside, type Span, splitList } from '../token';
import { atBoundary, atLock, holdsQuery, SET_OPERATORS } from './boundaries';
import { readBracket, readBracketedQuery, readExpression, readSelectItem, readWhere, step } from './expression';
import { readFrom } from './from';
import type { Reader } from './reader';
import { readTablePath } from './table';

const STANDARD_MODIFIERS = new Set(['ALL', 'DISTINCT']);
const MYSQL_MODIFIERS = new Set(
  (
    'ALL DISTINCT DISTINCTROW HIGH_PRIORITY STRAIGHT_JOIN SQL_SMALL_RESULT SQL_BIG_RESULT SQL_BUFFER_RESULT ' +
    'SQL_CACHE SQL_NO_CACHE SQL_CALC_FOUND_ROWS'
  ).split(' '),
);
const LOCK_STRENGTH = new Set(['FOR', 'LOCK', 'IN', 'UPDATE', 'SHARE', 'MODE', 'NO', 'KEY', 'READ', 'ONLY']);
const INTO_MODIFIERS = new Set(['TEMP', 'TEMPORARY', 'UNLOGGED', 'TABLE']);

function readInto(reader: Reader): void {
  if (!reader.accept('INTO')) return;
  reader.found.storesResult = true;
  reader.acceptAll(INTO_MODIFIERS);
  reader.list(readExpression);
}

function readSelect(reader: Reader): Select {
  const start = reader.at++;
  const modifiers = reader.acceptAll(reader.dialect.joinedWrites ? MYSQL_MODIFIERS : STANDARD_MODIFIERS);
  const distinct = modifiers.some((word) => word.startsWith('DISTINCT'));
  if (distinct && reader.key(1) === '(' && reader.accept('ON')) readBracket(reader);
  const items = atBoundary(reader) ? [] : reader.list(readSelectItem);
  const itemsEnd = reader.at;
  readInto(reader);
  const from = reader.accept('FROM') ? readFrom(reader) : undefined;
  const { where, whereAt } = readWhere(reader);
  const groupBy = reader.accept('GROUP', 'BY') ? reader.list(readExpression) : undefined;
  const having = reader.accept('HAVING') ? readExpression(reader) : undefined;
  if (reader.accept('WINDOW')) reader.list(readExpression);
  const span = { from: start, to: reader.at };
  return { type: 'select', form: 'select', span, from, distinct, items, itemsEnd, where, whereAt, groupBy, having };
}

function readTableStatement(reader: Reader): Select {
  const start = reader.at++;
  const from = reader.addTable(start + 1, readTablePath(reader), true);
  const to = reader.at;
  const items = [{ value: from.span, isStar: true }];
  const span = { from: start, to };
  return { type: 'select', form: 'table', span, from, distinct: false, items, itemsEnd: start + 1, whereAt: to };
}

function readRow(reader: Reader): ValuesRow {
  reader.accept('ROW');
  const opening = reader.at;
  if (reader.key() !== '(') reader.fail('a row');
  const { tokens } = reader;
  if (tokens[opening + 1].key !== '(' && holdsQuery(reader, opening) && tokens[opening + 1].key !== 'VALUES') {
    reader.fail('a row');
  }
  readBracket(reader);
  return { cells: splitList(tokens, inside(tokens, opening)), close: reader.at - 1 };
}

function readTerm(reader: Reader): Select | Values | Query {
  const key = reader.key();
  if (key === '(') return readBracketedQuery(reader);
  if (reader.accept('VALUES') || reader.accept('VALUE')) return { type: 'values', rows: reader.list(readRow) };
  if (key !== 'SELECT' && key !== 'TABLE') reader.fail('a query');
  const select = key === 'SELECT' ? readSelect(reader) : readTableStatement(reader);
  reader.found.blocks.push(select);
  return select;
}

function readOrderItem(reader: Reader): Span {
  const { from } = readExpression(reader);
  if (reader.accept('USING')) readExpression(reader);
  return { from, to: reader.at };
}

export function readOrderBy(reader: Reader): Query['orderBy'] {
  const from = reader.at;
  if (!reader.accept('ORDER', 'BY')) return undefined;
  const items = reader.list(readOrderItem);
  return { span: { from, to: reader.at }, items };
}

export function readWindow(reader: Reader): Query['window'] {
  const from = reader.at;
  let limits = false;
  for (let key = reader.key(); key === 'LIMIT' || key === 'OFFSET' || key === 'FETCH'; key = reader.key()) {
    limits ||= key !== 'OFFSET';
    reader.at++;
    reader.list(readExpression);
  }
  return reader.at > from ? { span: { from, to: reader.at }, limits } : undefined;
}

function readLocks(reader: Reader): void {
  while (atLock(reader)) {
    reader.found.locksRows = true;
    reader.acceptAll(LOCK_STRENGTH);
    if (reader.accept('OF')) for (const path of reader.list(() => reader.path())) reader.found.mentions.push(...path);
    while (!atBoundary(reader)) step(reader);
  }
}

/** A query after its WITH clause, which starts at token `start`. */
export function readQueryBody(reader: Reader, start: number): Query {
  const terms = [readTerm(reader)];
  while (SET_OPERATORS.has(reader.key())) {
    reader.at++;
    reader.acceptAll(STANDARD_MODIFIERS);
    terms.push(readTerm(reader));
  }
  const termsEnd = reader.at;
  const orderBy = readOrderBy(reader);
  let window = readWindow(reader);
  readInto(reader);
  readLocks(reader);
  window ??= readWindow(reader);
  readInto(reader);
  const [first] = terms;
  // ORDER BY and the lock clause of a lone SELECT can name its tables.
  if (terms.length === 1 && first.type === 'select') first.span = { from: first.span.from, to: reader.at };
  const query: Query = { type: 'query', span: { from: start, to: reader.at }, terms, termsEnd, orderBy, window };
  reader.found.queries.push(query);
  return query;
}
