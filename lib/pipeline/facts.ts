import { isSingleRowAggregate } from '../sql/aggregates';
import { type Effect, effectOf } from '../sql/effects';
import type { Path } from '../sql/names';
import { possiblePaths } from '../sql/quoting';
import { type SessionChange, sessionChangeOf } from '../sql/session-change';
import { innermost, soleSelect, tableName } from '../sql/sources';
import type { Script, StatementKind } from '../sql/structure';

export interface WrittenTable {
  readonly path: Path;
  /** Where the path was looked for, if not in the usual places. */
  readonly searchPath?: readonly string[];
  /** Rows may be changed or removed, not only added. */
  readonly changesRows: boolean;
}

/** What is kept of a statement once its structure is dropped. */
export interface Facts {
  readonly kind: StatementKind;
  readonly understood: boolean;
  /** The text is one statement. */
  readonly isSingle: boolean;
  readonly tables: readonly Path[];
  /** Undefined when it could write to any table. */
  readonly writes: readonly WrittenTable[] | undefined;
  /** One query, that neither writes nor stores its result. */
  readonly isRead: boolean;
  /** For a read that seems to be sent for what its functions do. */
  readonly effect: Effect | undefined;
  /** A read that can return more than one row. */
  readonly isList: boolean;
  readonly locksRows: boolean;
  /** For a change of the schema, what may be the names of the tables that it changes. */
  readonly reshapes?: readonly Path[] | 'any';
  readonly sessionChange?: SessionChange;
  readonly transaction?: 'begin' | 'end';
  /** It has numbers where parameters could be, and so may never be sent again. */
  readonly inlinesNumbers: boolean;
}

function isList(script: Script): boolean {
  const { statements, tokens } = script;
  if (statements.length !== 1 || !statements[0].query) return false;
  const query = innermost(statements[0].query);
  const window = query.window?.span;
  const afterLimit = window && window.to - window.from === 2 ? tokens[window.to - 1] : undefined;
  if (query.window?.limits && afterLimit && script.sql.slice(afterLimit.start, afterLimit.end) === '1') return false;
  const select = soleSelect(query);
  return !select || (select.from !== undefined && !isSingleRowAggregate(script, select));
}

export function writesOf(script: Script): WrittenTable[] {
  const writes: WrittenTable[] = script.truncated.map(({ path }) => ({ path, changesRows: true }));
  for (const block of script.blocks) {
    if (block.type === 'insert') {
      writes.push({
        path: block.from.path,
        changesRows: block.conflicts.length > 0 || block.onViolation === 'replace',
      });
    } else if (block.type !== 'select') for (const { path } of block.targets) writes.push({ path, changesRows: true });
  }
  return writes;
}

const NAMES_NO_TABLE = /^(ALTER SCHEMA|(ALTER|DROP) INDEX|\w+ EXTENSION|(AT|DE)TACH )/;
const HOLDS_DDL = /\b(CREATE|ALTER|DROP|RENAME)\s/i;

function reshapedBy(script: Script): Facts['reshapes'] {
  const { statements, tokens, hazard } = script;
  const changes = statements.filter((statement) => statement.kind === 'ddl');
  // Such as a DO block, whose names are inside a string.
  if (changes.length === 0) return hazard && HOLDS_DDL.test(script.sql) ? [] : undefined;
  const namesNone = changes.some(({ span: { from } }) =>
    NAMES_NO_TABLE.test(`${tokens[from].key} ${tokens[from + 1].key}`),
  );
  return hazard || namesNone ? 'any' : possiblePaths(script, script.dialect);
}

export function factsOf(script: Script): Facts {
  const { statements, tokens } = script;
  const kind = (statements.find((statement) => statement.kind !== 'transaction') ?? statements[0])?.kind ?? 'other';
  const understood = script.obstacle === undefined;
  const isRead = kind === 'select' && statements.length === 1;
  const reshapes = reshapedBy(script);
  const mayWriteAnything = reshapes !== undefined || script.hazard !== undefined || (!understood && !isRead);
  return {
    kind,
    understood,
    isSingle: statements.length === 1,
    tables: script.tables.filter((ref) => !ref.isCte).map((ref) => ref.path),
    writes: mayWriteAnything ? undefined : writesOf(script),
    isRead,
    effect: isRead ? effectOf(script) : undefined,
    isList: isList(script),
    locksRows: script.locksRows,
    reshapes,
    sessionChange: sessionChangeOf(script),
    transaction: statements.findLast((statement) => statement.transaction)?.transaction,
    inlinesNumbers: tokens.some((token, at) => token.type === 'number' && tokens[at - 1]?.key !== 'LIMIT'),
  };
}

export function tableNamesOf({ tables }: Facts): string[] {
  return [...new Set(tables.map((path) => path[path.length - 1].text))];
}

export function describeTables(script: Script): string {
  return [...new Set(script.tables.map((ref) => `"${tableName(ref).text}"`))].join(', ');
}

/** For the start of a message. */
export function describeStatement(facts: Facts): string {
  const tables = tableNamesOf(facts).map((name) => `"${name}"`);
  return (
    (facts.isRead ? 'A read' : 'A statement') +
    (tables.length > 0 ? ` ${facts.isRead ? 'of' : 'on'} ${tables.join(', ')}` : '')
  );
}
