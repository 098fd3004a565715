import type { Statement, StatementKind } from '../structure';
import { skip } from '../token';
import { holdsQuery } from './boundaries';
import { readBracket, step } from './expression';
import type { Reader } from './reader';
import { readTablePath } from './table';

type Head = Omit<Statement, 'span'>;

const DATA_STATEMENTS = new Set(['SELECT', 'WITH', 'VALUES', 'TABLE', '(', 'INSERT', 'REPLACE', 'UPDATE', 'DELETE']);
const EXPLAIN_OPTIONS = new Set(['ANALYZE', 'ANALYSE', 'VERBOSE', 'EXTENDED', 'PARTITIONS', 'QUERY', 'PLAN']);
const TABLE_MODIFIERS = new Set(['GLOBAL', 'LOCAL', 'TEMP', 'TEMPORARY', 'UNLOGGED', 'UNIQUE', 'FULLTEXT', 'SPATIAL']);
const TRUNCATE_OPTIONS = new Set(['RESTART', 'CONTINUE', 'IDENTITY', 'CASCADE', 'RESTRICT', 'NOWAIT']);

function atStatementEnd(reader: Reader): boolean {
  return reader.key() === ';' || reader.token().type === 'end';
}

/** The rest of a statement that returns and changes no rows, though it may hold subqueries. */
function readRest(reader: Reader): void {
  while (!atStatementEnd(reader)) {
    if (!reader.accept('TABLE') && !reader.accept('FROM')) step(reader);
  }
}

function readTransactionControl(reader: Reader): Head {
  const from = reader.at;
  readRest(reader);
  const words = reader.tokens.slice(from, reader.at).map((token) => token.key);
  if (words.includes('ATOMIC')) reader.fail('a transaction, not a block of code,');
  const verb = words[words[0] === 'XA' ? 1 : 0];
  if (verb === 'BEGIN' || verb === 'START') return { kind: 'transaction', transaction: 'begin' };
  const staysOpen = words.includes('TO') || (words.includes('CHAIN') && !words.includes('NO'));
  const ends = ['COMMIT', 'ROLLBACK', 'ABORT'].includes(verb) || words[0] === 'END';
  return { kind: 'transaction', transaction: ends && !staysOpen ? 'end' : undefined };
}

function readData(reader: Reader): Head {
  const writesBefore = reader.found.blocks.length;
  const root = reader.grammar.queryOrWrite(reader);
  if (root.type !== 'query') return { kind: root.type };
  const write = reader.found.blocks.slice(writesBefore).find((block) => block.type !== 'select');
  if (write) return { kind: write.type };
  if (!reader.found.storesResult) return { kind: 'select', query: root };
  // INTO makes a table on PostgreSQL, and fills a variable or a file on MySQL.
  return { kind: reader.dialect.postgresGrammar ? 'ddl' : 'other' };
}

function readExplain(reader: Reader): Head {
  const verb = reader.tokens[reader.at++].key;
  if (reader.key() === '(' && !holdsQuery(reader, reader.at)) readBracket(reader);
  reader.acceptAll(EXPLAIN_OPTIONS);
  if (reader.accept('FORMAT', '=')) reader.name();
  const describesTable = verb === 'ANALYZE' && reader.key() === 'TABLE';
  if (DATA_STATEMENTS.has(reader.key()) && !describesTable) readData(reader);
  else if (verb === 'ANALYZE') readRest(reader);
  else reader.path();
  return { kind: 'other' };
}

function readTruncate(reader: Reader): Head {
  reader.at++;
  reader.accept('TABLE');
  reader.list(() => {
    const from = reader.at;
    reader.found.truncated.push(reader.addTable(from, readTablePath(reader), false));
  });
  reader.acceptAll(TRUNCATE_OPTIONS);
  return { kind: 'truncate' };
}

/** CREATE TABLE and CREATE INDEX are the schema changes that lose no row and, but for AS SELECT, read none. */
function readCreate(reader: Reader): Head {
  reader.at++;
  reader.acceptAll(TABLE_MODIFIERS);
  if (reader.accept('INDEX')) {
    readRest(reader);
    return { kind: 'ddl' };
  }
  reader.expect('TABLE');
  reader.accept('IF', 'NOT', 'EXISTS');
  reader.path();
  while (!atStatementEnd(reader)) {
    // A MERGE table shows the rows of others under a new name.
    if (reader.key() === 'UNION') reader.fail('a table with rows of its own');
    const startsQuery = reader.key() === '(' ? holdsQuery(reader, reader.at) : reader.key() === 'SELECT';
    if (startsQuery || reader.accept('AS')) reader.grammar.query(reader);
    else if (!reader.accept('VALUES', 'FROM')) step(reader);
  }
  return { kind: 'ddl' };
}

/** Steps past the first FOR, as in `DECLARE c CURSOR FOR` and `SET STATEMENT x = 1 FOR`. */
function skipToFor(reader: Reader): void {
  while (!reader.accept('FOR')) {
    if (atStatementEnd(reader)) reader.fail('FOR');
    step(reader);
  }
}

function readHead(reader: Reader): Head {
  const key = reader.key();
  if (DATA_STATEMENTS.has(key)) return readData(reader);
  switch (key) {
    case 'BEGIN':
    case 'START':
    case 'COMMIT':
    case 'END':
    case 'ROLLBACK':
    case 'ABORT':
    case 'SAVEPOINT':
    case 'RELEASE':
    case 'XA':
      return readTransactionControl(reader);
    case 'EXPLAIN':
    case 'DESCRIBE':
    case 'DESC':
    case 'ANALYZE':
      return readExplain(reader);
    case 'TRUNCATE':
      return readTruncate(reader);
    case 'CREATE':
      return readCreate(reader);
    case 'DECLARE':
      skipToFor(reader);
      reader.grammar.query(reader);
      return { kind: 'other' };
    case 'SET':
      if (reader.key(1) === 'TRANSACTION') return readTransactionControl(reader);
      if (reader.key(1) !== 'STATEMENT') break;
      skipToFor(reader);
      return readData(reader);
    case 'SHOW':
    case 'PRAGMA':
    case 'LOCK':
    case 'UNLOCK':
    case 'RESET':
    case 'LISTEN':
    case 'UNLISTEN':
    case 'NOTIFY':
    case 'FETCH':
    case 'MOVE':
    case 'CLOSE':
      break;
    default:
      reader.fail('a known statement');
  }
  readRest(reader);
  return { kind: 'other' };
}

export function readStatement(reader: Reader): Statement {
  const from = reader.at;
  const { kind, query, transaction } = readHead(reader);
  if (!atStatementEnd(reader)) reader.fail('the end of the statement');
  return { kind, span: { from, to: reader.at }, query, transaction };
}

const KINDS_BY_VERB = new Map<string, StatementKind>([
  ['SELECT', 'select'],
  ['INSERT', 'insert'],
  ['UPDATE', 'update'],
  ['DELETE', 'delete'],
  ['TRUNCATE', 'truncate'],
  ...['CREATE', 'ALTER', 'DROP', 'RENAME', 'ATTACH', 'DETACH'].map((verb) => [verb, 'ddl'] as const),
]);

/** The statements of text that is not understood, judged by their first word. */
export function guessStatements(reader: Reader): Statement[] {
  const statements: Statement[] = [];
  for (reader.at = 0; reader.token().type !== 'end'; reader.accept(';')) {
    const from = reader.at;
    const kind = KINDS_BY_VERB.get(reader.key()) ?? 'other';
    while (!atStatementEnd(reader)) reader.at = skip(reader.tokens, reader.at);
    if (reader.at > from) statements.push({ kind, span: { from, to: reader.at } });
  }
  return statements;
}
