import { MAX_JOINS, SqlTooComplex } from '../failures';
import type { Join, FromItem, Query } from '../structure';
import { holdsQuery, joinOperatorLength } from './boundaries';
import { readBracket, readBracketedQuery, readExpression } from './expression';
import type { Reader } from './reader';
import { finishTable, readAlias, readTablePath } from './table';

interface JoinOperator {
  readonly side: Join['side'];
  readonly natural: boolean;
  readonly takesCondition: boolean;
  /** Its right operand may be a join of its own, without brackets. */
  readonly nests: boolean;
}

const COMMA: JoinOperator = { side: 'inner', natural: false, takesCondition: true, nests: false };

/** Reads the alias of a derived table that starts at token `from`. */
function finishDerived(reader: Reader, from: number, query?: Query): FromItem {
  const { alias, columnAliases } = readAlias(reader);
  return { type: 'derived', span: { from, to: reader.at }, query, alias, columnAliases };
}

function readFunction(reader: Reader, from: number): FromItem {
  readBracket(reader);
  reader.accept('WITH', 'ORDINALITY');
  return finishDerived(reader, from);
}

function readPrimary(reader: Reader): FromItem {
  const { dialect, at: start } = reader;
  if (reader.key() === 'LATERAL' && (dialect.postgresGrammar || (dialect.joinedWrites && reader.key(1) === '('))) {
    reader.at++;
  }
  if (reader.key() === '(') {
    if (holdsQuery(reader, reader.at)) return finishDerived(reader, start, readBracketedQuery(reader));
    reader.at++;
    const inner = readFrom(reader);
    reader.expect(')');
    return { type: 'bracketed', inner, alias: readAlias(reader).alias };
  }
  if (dialect.joinedWrites && reader.accept('DUAL')) return { type: 'derived', span: { from: start, to: reader.at } };
  if (reader.key(2) === '(' && reader.accept('ROWS', 'FROM')) return readFunction(reader, start);
  if (reader.key() === 'SELECT' || reader.key() === 'TABLE') reader.fail('a table');
  const from = reader.at;
  const path = readTablePath(reader);
  if (reader.key() === '(') {
    if (!dialect.tableOperands) return readFunction(reader, start);
    readBracket(reader);
  }
  return finishTable(reader, from, path, true);
}

function readJoinOperator(reader: Reader): JoinOperator | undefined {
  const { joins } = reader.dialect;
  if (joins === 'flat' && reader.accept(',')) return COMMA;
  const length = joinOperatorLength(reader);
  if (length === 0) return undefined;
  const words = reader.tokens.slice(reader.at, reader.at + length).map((token) => token.key);
  reader.at += length;
  const keepsLeft = words.includes('LEFT') || words.includes('FULL');
  const keepsRight = words.includes('RIGHT') || words.includes('FULL');
  const natural = words.includes('NATURAL');
  const takesCondition = !natural && !(joins === 'nested' && words.includes('CROSS'));
  return {
    side: keepsLeft ? (keepsRight ? 'full' : 'left') : keepsRight ? 'right' : 'inner',
    natural,
    takesCondition,
    nests: takesCondition && joins !== 'flat' && words[0] !== 'STRAIGHT_JOIN',
  };
}

function atCondition(reader: Reader): boolean {
  if (reader.key() === 'USING') return reader.key(1) === '(';
  if (reader.key() !== 'ON') return false;
  if (reader.key(1) === 'DUPLICATE') return reader.key(2) !== 'KEY';
  return reader.key(1) !== 'CONFLICT' || !['(', 'ON', 'DO'].includes(reader.key(2));
}

function finishJoin(reader: Reader, left: FromItem, operator: JoinOperator, right: FromItem): Join {
  const join: Join = { type: 'join', side: operator.side, left, right, matchesByName: operator.natural };
  if (!operator.takesCondition || !atCondition(reader)) return join;
  if (reader.accept('ON')) return { ...join, on: readExpression(reader) };
  reader.expect('USING');
  reader.expect('(');
  const using = reader.list(() => reader.name());
  reader.expect(')');
  if (reader.accept('AS')) reader.name();
  return { ...join, matchesByName: true, using };
}

function hasRightJoin(source: FromItem): boolean {
  return source.type === 'join' && (source.side === 'right' || hasRightJoin(source.left) || hasRightJoin(source.right));
}

function countJoin(counter: { joins: number }): void {
  if (++counter.joins > MAX_JOINS) throw new SqlTooComplex(`it joins more than ${MAX_JOINS} tables`);
}

/** A condition belongs to the nearest join that still lacks one, which is how unbracketed joins nest. */
function readJoins(reader: Reader, counter: { joins: number }): FromItem {
  const waiting: [FromItem, JoinOperator][] = [];
  let current = readPrimary(reader);
  for (;;) {
    const operator = readJoinOperator(reader);
    if (operator) {
      countJoin(counter);
      const right = readPrimary(reader);
      if (operator.nests) waiting.push([current, operator]);
      current = operator.nests ? right : finishJoin(reader, current, operator, right);
      continue;
    }
    const nearest = waiting.pop();
    if (!nearest) return current;
    const leftMayBeNulled = !atCondition(reader) && hasRightJoin(current);
    current = finishJoin(reader, nearest[0], nearest[1], current);
    if (leftMayBeNulled) current = { ...current, leftMayBeNulled };
  }
}

export function crossJoin(left: FromItem, right: FromItem): Join {
  return { type: 'join', side: 'inner', left, right, matchesByName: false };
}

export function readFrom(reader: Reader): FromItem {
  const counter = { joins: 0 };
  let source = readJoins(reader, counter);
  while (reader.accept(',')) {
    countJoin(counter);
    source = crossJoin(source, readJoins(reader, counter));
  }
  return source;
}
