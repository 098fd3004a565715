import { fold } from '../names';
import { exposedName, tablesOf } from '../sources';
import type { Conflict, Delete, Insert, Name, OnViolation, FromItem, TableRef, Update, Write } from '../structure';
import { readAssignments } from './assignments';
import { holdsQuery } from './boundaries';
import { readBracket, readSelectItem, readWhere } from './expression';
import { crossJoin, readFrom } from './from';
import { readOrderBy, readWindow } from './query';
import type { Reader } from './reader';
import { readAlias, readPartitions, readTarget } from './table';

const MYSQL_MODIFIERS = new Set(['LOW_PRIORITY', 'HIGH_PRIORITY', 'DELAYED', 'QUICK', 'IGNORE']);

function readModifiers(reader: Reader): OnViolation {
  if (reader.dialect.joinedWrites) return reader.acceptAll(MYSQL_MODIFIERS).includes('IGNORE') ? 'ignore' : 'default';
  if (!reader.accept('OR')) return 'default';
  return reader.name().text.toUpperCase() === 'REPLACE' ? 'replace' : 'stop';
}

function readTail(reader: Reader, start: number): Write['span'] {
  const readReturning = (): void => {
    if (!reader.accept('RETURNING')) return;
    for (const item of reader.list(readSelectItem)) reader.found.returning.push(item);
  };
  readReturning();
  readOrderBy(reader);
  readWindow(reader);
  readReturning();
  return { from: start, to: reader.at };
}

function readInsertColumns(reader: Reader): Insert['columns'] {
  if (reader.key() !== '(' || holdsQuery(reader, reader.at)) return undefined;
  reader.at++;
  const readColumn = (): Name => {
    const path = reader.path();
    return path[reader.dialect.joinedWrites ? path.length - 1 : 0];
  };
  const names = reader.key() === ')' ? [] : reader.list(readColumn);
  reader.expect(')');
  return { names, close: reader.at - 1 };
}

function readOverriding(reader: Reader): Insert['overriding'] {
  if (reader.accept('OVERRIDING', 'SYSTEM', 'VALUE')) return 'system';
  return reader.accept('OVERRIDING', 'USER', 'VALUE') ? 'user' : undefined;
}

function readInsertSource(reader: Reader): Insert['source'] {
  const from = reader.at;
  if (reader.accept('DEFAULT', 'VALUES')) return { type: 'defaults', span: { from, to: reader.at } };
  if (reader.accept('SET')) return { type: 'assignments', assignments: readAssignments(reader) };
  return reader.grammar.query(reader);
}

function readConflicts(reader: Reader): Conflict[] {
  if (reader.accept('ON', 'DUPLICATE', 'KEY')) {
    reader.expect('UPDATE');
    return [{ assignments: readAssignments(reader), takesWhere: false, whereAt: reader.at }];
  }
  const conflicts: Conflict[] = [];
  while (reader.accept('ON', 'CONFLICT')) {
    if (reader.accept('ON', 'CONSTRAINT')) reader.name();
    else if (reader.key() === '(') readBracket(reader);
    readWhere(reader);
    if (reader.accept('DO', 'NOTHING')) continue;
    if (!reader.accept('DO', 'UPDATE', 'SET')) reader.fail('DO UPDATE or DO NOTHING');
    conflicts.push({ assignments: readAssignments(reader), takesWhere: true, ...readWhere(reader) });
  }
  return conflicts;
}

function readInsert(reader: Reader, start: number): Insert {
  const replaces = reader.tokens[reader.at++].key === 'REPLACE';
  const modifier = readModifiers(reader);
  reader.accept('INTO');
  const first = reader.at;
  const path = reader.path();
  readPartitions(reader);
  const aliasAt = reader.dialect.joinedWrites ? undefined : reader.at;
  const alias = reader.accept('AS') ? reader.name() : undefined;
  const from = reader.addTable(first, path, false, { alias, aliasAt });
  const columns = readInsertColumns(reader);
  const overriding = readOverriding(reader);
  const source = readInsertSource(reader);
  const { alias: rowAlias, columnAliases: rowAliasColumns } = reader.key() === 'AS' ? readAlias(reader) : {};
  const conflicts = readConflicts(reader);
  const onViolation = replaces ? 'replace' : modifier;
  const span = readTail(reader, start);
  return {
    type: 'insert',
    span,
    from,
    onViolation,
    columns,
    source,
    conflicts,
    rowAlias,
    rowAliasColumns,
    overriding,
    whereAt: span.to,
  };
}

function readUpdate(reader: Reader, start: number): Update {
  reader.at++;
  const onViolation = readModifiers(reader);
  const target = reader.dialect.joinedWrites ? readFrom(reader) : readTarget(reader);
  reader.expect('SET');
  const assignments = readAssignments(reader);
  const from = reader.accept('FROM') ? crossJoin(target, readFrom(reader)) : target;
  const filter = readWhere(reader);
  const span = readTail(reader, start);
  return { type: 'update', span, from, targets: tablesOf(target), onViolation, assignments, ...filter };
}

/** Whether `DELETE FROM` goes on as `a, b USING ..`, where the first names are not tables of their own. */
function listsTargets(reader: Reader): boolean {
  let ahead = 1;
  while (reader.key(ahead) === '.') ahead += 2;
  return reader.key(ahead) === ',' || reader.key(ahead) === 'USING';
}

function readDeleteSources(reader: Reader): { from: FromItem; targets: TableRef[] } {
  const hasFrom = reader.accept('FROM');
  if (hasFrom && !(reader.dialect.joinedWrites && listsTargets(reader))) {
    const target = readTarget(reader);
    return { from: reader.accept('USING') ? crossJoin(target, readFrom(reader)) : target, targets: [target] };
  }
  const names = reader.list(() => {
    const path = reader.path();
    reader.accept('.', '*');
    return path[path.length - 1];
  });
  reader.expect(hasFrom ? 'USING' : 'FROM');
  const from = readFrom(reader);
  const { tableCase } = reader.dialect;
  const targets = names.flatMap((name) => {
    reader.found.mentions.push(name);
    const named = tablesOf(from).filter((ref) => fold(exposedName(ref), tableCase) === fold(name, tableCase));
    return named.length > 0 ? named : reader.fail('the table to delete from');
  });
  return { from, targets };
}

function readDelete(reader: Reader, start: number): Delete {
  reader.at++;
  readModifiers(reader);
  const sources = readDeleteSources(reader);
  const filter = readWhere(reader);
  return { type: 'delete', span: readTail(reader, start), ...sources, ...filter };
}

const READERS = new Map<string, (reader: Reader, start: number) => Write>([
  ['INSERT', readInsert],
  ['REPLACE', readInsert],
  ['UPDATE', readUpdate],
  ['DELETE', readDelete],
]);

/** The write at the reader's position, if one starts there. */
export function readWrite(reader: Reader, start: number): Write | undefined {
  const write = READERS.get(reader.key())?.(reader, start);
  if (write) reader.found.blocks.push(write);
  return write;
}
