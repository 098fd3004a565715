import type { PlanInput } from '../../pipeline/guard';
import { possiblePaths } from '../../sql/quoting';
import type { Insert, Script, TableRef, Update } from '../../sql/structure';
import { DataGuardError } from '../../support/data-guard.error';
import type { Protection } from './protection';
import { type Rewrite, unsafe } from './rewrite';
import { columnMasked } from './veils/veil';

const UNGUARDED = 'or run it in a migration or in guard.unguarded()';
const DDL_REMEDY = 'It is DDL, which belongs in a migration. Elsewhere, run it in guard.unguarded()';
/** DDL that changes no table's shape, and so is not of the kind `ddl`. */
const OTHER_DDL = new Set(['COMMENT', 'GRANT', 'REVOKE', 'REINDEX', 'CLUSTER', 'REFRESH', 'SECURITY']);

function holdsDdl({ statements, tokens }: Script): boolean {
  return statements.some(({ kind, span }) => kind === 'ddl' || OTHER_DDL.has(tokens[span.from].key));
}

/** Refuses text that cannot be rewritten and might reach a protected table. */
export function refuseUnreadable({ script, catalog }: PlanInput, protection: Protection): void {
  if (script.hazard && protection.isolates) {
    const code = script.tokens.length > 1 ? 'UNSAFE_STATEMENT' : 'SQL_NOT_UNDERSTOOD';
    const remedy = holdsDdl(script) ? DDL_REMEDY : `Rewrite it, ${UNGUARDED}`;
    throw new DataGuardError(code, `The statement cannot be isolated: ${script.hazard}. ${remedy}.`);
  }
  if (!script.obstacle || !protection.isolates) return;
  const tables = possiblePaths(script, script.dialect).flatMap((path) => catalog.suspect(path) ?? []);
  const table = tables.find(
    (each) =>
      protection.filtersOf(each).length > 0 || protection.evadedBy(each) !== undefined || protection.isVeiled(each),
  );
  if (!table) return;
  if (holdsDdl(script)) {
    throw new DataGuardError(
      'SQL_NOT_UNDERSTOOD',
      `The statement names the protected table "${table.name}". ${DDL_REMEDY}.`,
    );
  }
  throw new DataGuardError(
    'SQL_NOT_UNDERSTOOD',
    `The statement names the protected table "${table.name}" and is not understood (${script.obstacle}). ` +
      `Rewrite it as SELECT, INSERT, UPDATE or DELETE, ${UNGUARDED}.`,
  );
}

export function unsafeView(view: string, policy: string): DataGuardError {
  return new DataGuardError(
    'UNSAFE_VIEW',
    `"${view}" shows rows of a table under the ${policy} policy without the column to filter them by, or its ` +
      'definition cannot be read. Add the column to it, or list it in sharedTables.',
  );
}

export function refuseUnfilterable(rewrite: Rewrite): void {
  const { script, dialect } = rewrite;
  const tableOf = (ref: TableRef): { name: string } => rewrite.ruled.get(ref)?.table ?? { name: '' };
  const truncated = script.truncated.find((ref) => rewrite.isFiltered(ref));
  if (truncated)
    throw unsafe(tableOf(truncated), 'TRUNCATE would remove invisible rows too', `Use DELETE, ${UNGUARDED}`);
  if (script.statements.length > 1 && dialect.placeholders !== 'client' && rewrite.editor.edits.length > 0) {
    const [ref] = rewrite.ruled.keys();
    const remedy = holdsDdl(script) ? DDL_REMEDY : 'Send them one by one';
    throw unsafe(tableOf(ref), 'values cannot be bound in a text of several statements', remedy);
  }
}

export function refuseUnsafeModes(rewrite: Rewrite, write: Insert | Update): void {
  for (const ref of write.type === 'insert' ? [write.from] : write.targets) {
    const table = rewrite.ruled.get(ref)?.table;
    if (!table) continue;
    const replaces = write.onViolation === 'replace' || (write.onViolation === 'default' && table.replacesOnConflict);
    const [veil] = replaces && write.type === 'insert' ? rewrite.veils.hiddenIn(ref) : [];
    if (veil)
      throw columnMasked(table, veil, 'REPLACE could put its mask in the place of the stored value', 'Use an upsert');
    if (!rewrite.isFiltered(ref)) continue;
    if (replaces) {
      throw unsafe(table, 'REPLACE would delete an invisible row that has the same key', 'Use an upsert, or OR ABORT');
    }
    if (write.onViolation === 'ignore' && rewrite.isStrict) {
      throw unsafe(table, 'IGNORE would hide the check on the rows that it writes', 'Leave IGNORE out');
    }
  }
}
