import type { Assignment, Assignments } from '../structure';
import { bracketedList, skip, type Span } from '../token';
import { holdsQuery } from './boundaries';
import { readBracket, readExpression } from './expression';
import type { Reader } from './reader';

function readColumn(reader: Reader): Assignment & { readonly isWhole: boolean } {
  const path = reader.path();
  if (reader.dialect.joinedWrites) return { column: path[path.length - 1], qualifier: path.at(-2), isWhole: true };
  const subscripted = reader.key() === '[';
  while (reader.key() === '[') readBracket(reader);
  return { column: path[0], isWhole: path.length === 1 && !subscripted };
}

function readEquals(reader: Reader): void {
  if (!reader.accept(':=') && !reader.accept('==')) reader.expect('=');
}

/** `(a, b) = (1, 2)`, `(a, b) = ROW(1, 2)` or `(a, b) = (SELECT ..)`. */
function readRowAssignment(reader: Reader): Assignment[] {
  const columns = reader.list(readColumn);
  reader.expect(')');
  readEquals(reader);
  const { tokens } = reader;
  const { from, to } = readExpression(reader);
  const opening = tokens[from].key === 'ROW' ? from + 1 : from;
  const list = bracketedList(tokens, { from: opening, to });
  const values = list && !holdsQuery(reader, opening) ? list : [];
  return columns.map(({ column, isWhole }, index) => ({
    column,
    value: isWhole && values.length === columns.length ? values[index] : undefined,
  }));
}

/** An expression runs on through the `AS new` of MySQL's `INSERT .. SET`, which this gives back to the reader. */
function withoutRowAlias(reader: Reader, value: Span): Span {
  const { tokens, dialect } = reader;
  for (let at = skip(tokens, value.from); dialect.joinedWrites && at < value.to; at = skip(tokens, at)) {
    if (tokens[at].key === 'AS') return { from: value.from, to: (reader.at = at) };
  }
  return value;
}

function readAssignment(reader: Reader): Assignment[] {
  if (reader.accept('(')) return readRowAssignment(reader);
  const { column, qualifier, isWhole } = readColumn(reader);
  readEquals(reader);
  const value = withoutRowAlias(reader, readExpression(reader));
  return [{ column, qualifier, value: isWhole ? value : undefined }];
}

export function readAssignments(reader: Reader): Assignments {
  const from = reader.at;
  const list = reader.list(readAssignment).flat();
  return { list, span: { from, to: reader.at } };
}
