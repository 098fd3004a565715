import type { Identifier } from '../sql/names';
import { isSingleRowAggregate } from '../sql/aggregates';
import { innermost, soleSelect, tableName } from '../sql/sources';
import type { Script, StatementKind } from '../sql/structure';

export interface WrittenTable {
  readonly path: readonly Identifier[];
  /** Rows may be changed or removed, not only added. */
  readonly changesRows: boolean;
}

/** What is kept of a statement once its structure is dropped. */
export interface Facts {
  readonly kind: StatementKind;
  readonly understood: boolean;
  readonly tables: readonly (readonly Identifier[])[];
  /** Undefined when it could write to any table. */
  readonly writes: readonly WrittenTable[] | undefined;
  /** One query, that neither writes nor stores its result. */
  readonly isRead: boolean;
  /** A read that can return more than one row. */
  readonly isList: boolean;
  readonly locksRows: boolean;
  readonly changesSchema: boolean;
  readonly transaction?: 'begin' | 'end';
  readonly temporaryTable?: string;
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

function writesOf(script: Script): WrittenTable[] {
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

export function factsOf(script: Script): Facts {
  const { statements, tokens } = script;
  const kind = (statements.find((statement) => statement.kind !== 'transaction') ?? statements[0])?.kind ?? 'other';
  const understood = script.obstacle === undefined;
  const isRead = kind === 'select' && statements.length === 1;
  const changesSchema = statements.some((statement) => statement.kind === 'ddl');
  const mayWriteAnything = changesSchema || script.hazard !== undefined || (!understood && !isRead);
  return {
    kind,
    understood,
    tables: script.tables.filter((ref) => !ref.isCte).map((ref) => ref.path),
    writes: mayWriteAnything ? undefined : writesOf(script),
    isRead,
    isList: isList(script),
    locksRows: script.locksRows,
    changesSchema,
    transaction: statements.findLast((statement) => statement.transaction)?.transaction,
    temporaryTable: statements[0]?.temporaryTable?.text.toLowerCase(),
    inlinesNumbers: tokens.some((token, at) => token.type === 'number' && tokens[at - 1]?.key !== 'LIMIT'),
  };
}

export function tableNamesOf({ tables }: Facts): string[] {
  return [...new Set(tables.map((path) => path[path.length - 1].text))];
}

export function describeTables(script: Script): string {
  return [...new Set(script.tables.map((ref) => `"${tableName(ref).text}"`))].join(', ');
}
