import type { Reader } from './reader';

export const SET_OPERATORS: ReadonlySet<string> = new Set(['UNION', 'INTERSECT', 'EXCEPT']);
const JOIN_WORDS = new Set(['NATURAL', 'LEFT', 'RIGHT', 'FULL', 'INNER', 'OUTER', 'CROSS']);
const LOCK_WORDS = new Set(['UPDATE', 'SHARE', 'NO', 'KEY', 'READ']);
const QUERY_TAIL = new Set([...SET_OPERATORS, 'ORDER', 'LIMIT', 'OFFSET', 'FETCH']);

/** How many tokens the join operator at the reader's position has; 0 if there is none. */
export function joinOperatorLength(reader: Reader): number {
  const lacksFullJoin = reader.dialect.joins === 'nestedOptionalCondition';
  if (lacksFullJoin && reader.key() === 'STRAIGHT_JOIN') return 1;
  // Without FULL JOIN in the grammar, the word is an alias.
  if (lacksFullJoin && reader.key() === 'FULL') return 0;
  let length = 0;
  while (length < 3 && JOIN_WORDS.has(reader.key(length))) length++;
  return reader.key(length) === 'JOIN' ? length + 1 : 0;
}

export function atLock(reader: Reader): boolean {
  return reader.key() === 'FOR' ? LOCK_WORDS.has(reader.key(1)) : reader.key() === 'LOCK' && reader.key(1) === 'IN';
}

export function isDistinctFrom({ tokens }: Reader, at: number): boolean {
  return at > 1 && tokens[at - 1].key === 'DISTINCT' && (tokens[at - 2].key === 'IS' || tokens[at - 2].key === 'NOT');
}

/** Whether an expression ends here. Words that can also be column names are judged by what follows them. */
export function atBoundary(reader: Reader): boolean {
  const token = reader.tokens[reader.at];
  if (token.key === '') return token.type === 'end';
  switch (token.key) {
    case ',':
    case ')':
    case ';':
    case 'WHERE':
    case 'HAVING':
    case 'UNION':
    case 'INTERSECT':
    case 'EXCEPT':
    case 'LIMIT':
    case 'ON':
    case 'USING':
    case 'INTO':
    case 'RETURNING':
      return true;
    case 'SET':
      return reader.dialect.joinedWrites;
    case 'FROM':
      return !isDistinctFrom(reader, reader.at);
    case 'GROUP':
    case 'ORDER':
      return reader.key(1) === 'BY';
    case 'WINDOW':
      return reader.key(2) === 'AS' && reader.key(3) === '(';
    case 'OFFSET':
      return (
        reader.dialect.postgresGrammar || reader.token(1).type === 'number' || reader.token(1).type === 'parameter'
      );
    case 'FETCH':
      return reader.key(1) === 'FIRST' || reader.key(1) === 'NEXT';
    case 'DO':
      return reader.key(1) === 'UPDATE' || reader.key(1) === 'NOTHING';
    case 'WITH':
      return reader.key(1) === 'DATA' || reader.key(1) === 'NO';
    case 'FOR':
    case 'LOCK':
      return atLock(reader);
    default:
      return token.type === 'word' && joinOperatorLength(reader) > 0;
  }
}

/** Whether the bracket at `opening` holds a query rather than an expression or a join. */
export function holdsQuery(reader: Reader, opening: number): boolean {
  const { tokens } = reader;
  let at = opening + 1;
  const { key } = tokens[at];
  if (key === 'SELECT' || key === 'WITH' || key === 'TABLE') return true;
  if (key === 'VALUES') {
    // MySQL's VALUES(column) is a function, so look at what follows the rows.
    do {
      if (tokens[++at].key === 'ROW') at++;
      if (tokens[at].key !== '(') return false;
      at = tokens[at].link + 1;
    } while (tokens[at].key === ',');
  } else if (key === '(' && holdsQuery(reader, at)) at = tokens[at].link + 1;
  else return false;
  const next = tokens[at].key;
  return next === ')' || QUERY_TAIL.has(next) || (next === 'FOR' && LOCK_WORDS.has(tokens[at + 1].key));
}
