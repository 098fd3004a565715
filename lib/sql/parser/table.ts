import type { Name, TableRef } from '../structure';
import type { Span } from '../token';
import { atBoundary } from './boundaries';
import { readBracket, step } from './expression';
import type { Reader } from './reader';

const NEVER_ALIASES = new Set(['SELECT', 'TABLE', 'VALUES', 'SET']);
const HINT_VERBS = new Set(['USE', 'FORCE', 'IGNORE']);

export function readAlias(reader: Reader): { alias?: Name; columnAliases?: Span } {
  const key = reader.key();
  const isBare =
    !atBoundary(reader) &&
    !NEVER_ALIASES.has(key) &&
    !reader.dialect.tableSuffixes.has(key) &&
    reader.nameAt(reader.at) !== undefined;
  if (!reader.accept('AS') && !isBare) return {};
  // A function's column definitions may stand without a name: `AS (a int)`.
  const alias = reader.key() === '(' ? undefined : reader.name();
  if (reader.key() !== '(') return { alias };
  const from = reader.at;
  readBracket(reader);
  return { alias, columnAliases: { from, to: reader.at } };
}

function expectBracket(reader: Reader): void {
  if (reader.key() !== '(') reader.fail('(');
  readBracket(reader);
}

export function readPartitions(reader: Reader): void {
  if (reader.dialect.tableSuffixes.has('PARTITION') && reader.accept('PARTITION')) expectBracket(reader);
}

function readSystemTime(reader: Reader): void {
  if (!reader.accept('FOR', 'SYSTEM_TIME') || reader.accept('ALL')) return;
  const isRange = reader.accept('BETWEEN') || reader.accept('FROM');
  if (!isRange && !reader.accept('AS', 'OF')) reader.fail('a period');
  do {
    if (!reader.accept('TIMESTAMP')) reader.accept('TRANSACTION');
    if (atBoundary(reader)) reader.fail('a point in time');
    step(reader);
    if (reader.key() === '(') readBracket(reader);
  } while (isRange && (reader.accept('AND') || reader.accept('TO')));
}

function readHints(reader: Reader): void {
  while (reader.dialect.tableSuffixes.has(reader.key())) {
    if (reader.accept('INDEXED', 'BY')) reader.name();
    else if (reader.accept('TABLESAMPLE')) {
      reader.path();
      expectBracket(reader);
      if (reader.accept('REPEATABLE')) expectBracket(reader);
    } else if (HINT_VERBS.has(reader.key())) {
      reader.at++;
      if (!reader.accept('INDEX')) reader.expect('KEY');
      if (!reader.accept('FOR', 'JOIN') && !reader.accept('FOR', 'ORDER', 'BY')) reader.accept('FOR', 'GROUP', 'BY');
      expectBracket(reader);
    } else if (!reader.accept('NOT', 'INDEXED')) return;
  }
}

/** A table's name with PostgreSQL's inheritance marks: `ONLY t`, `ONLY (t)`, `t *`. */
export function readTablePath(reader: Reader): Name[] {
  const bracketed = reader.dialect.postgresGrammar && reader.accept('ONLY') && reader.accept('(');
  const path = reader.path();
  if (bracketed) reader.expect(')');
  else if (reader.dialect.postgresGrammar) reader.accept('*');
  return path;
}

/** Reads what follows the name of a table that starts at token `from`. */
export function finishTable(reader: Reader, from: number, path: Name[], mayBeCte: boolean): TableRef {
  readPartitions(reader);
  readSystemTime(reader);
  const aliasAt = reader.at;
  const { alias, columnAliases } = readAlias(reader);
  readHints(reader);
  return reader.addTable(from, path, mayBeCte, { alias, columnAliases, aliasAt });
}

/** The table that a write changes, which no CTE can shadow. */
export function readTarget(reader: Reader): TableRef {
  const from = reader.at;
  return finishTable(reader, from, readTablePath(reader), false);
}
