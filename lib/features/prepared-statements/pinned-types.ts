import type { Catalog } from '../../catalog/catalog';
import type { Column, Table } from '../../catalog/table';
import { mayCallRoutine } from '../../sql/effects';
import { fold, quoteName, writePath } from '../../sql/names';
import { nameAt, operandOf } from '../../sql/operands';
import { exposedName, leavesOf, soleSelect } from '../../sql/sources';
import type { Script, TableRef } from '../../sql/structure';

// A prepared statement keeps the types that its parameters first got from their columns. After a change of a column,
// the server reads the text again and converts the old type in silence. So the text gets a CTE that nothing uses, and
// that is valid only while those columns keep their types.

/** Text to put into a statement. */
export interface Insertion {
  readonly at: number;
  readonly text: string;
}

const BEGINNINGS = new Set(['SELECT', 'INSERT', 'UPDATE', 'DELETE', 'WITH']);

/** The server itself refuses a prepared statement whose result has changed its types. */
function returnedOf(script: Script, ref: TableRef, table: Table, catalog: Catalog): readonly Column[] {
  const { query } = script.statements[0];
  const select = query && soleSelect(query);
  const leaves = leavesOf(select?.from);
  if (!select || !leaves.includes(ref) || ref.columnAliases) return [];
  const { tableCase } = script.dialect;
  return select.items.flatMap(({ value, isStar }) => {
    const qualifier = value.to - value.from === 3 ? nameAt(script, value.from) : undefined;
    const isOwn = qualifier
      ? fold(qualifier, tableCase) === fold(exposedName(ref), tableCase)
      : leaves.length === 1 && value.to - value.from === 1;
    const operand = operandOf(script, value);
    if (!isOwn) return [];
    return isStar ? table.columns : operand.type === 'column' ? (catalog.column(table, operand.column) ?? []) : [];
  });
}

/** Whether the statement may use a column that it does not name. */
function usesUnnamed({ blocks, tables }: Script): boolean {
  return (
    tables.some(({ columnAliases }) => columnAliases) ||
    blocks.some((block) =>
      block.type === 'insert'
        ? !block.columns
        : block.type === 'select' && (block.form === 'table' || block.items.some(({ isStar }) => isStar)),
    )
  );
}

/** What makes the statement fail once the type of a parameter is out of date. Undefined if nothing can. */
export function pinTypes(script: Script, catalog: Catalog): Insertion | undefined {
  const { tokens, statements, dialect } = script;
  // A function may be replaced by one of other types.
  if (script.obstacle || statements.length !== 1 || !BEGINNINGS.has(tokens[0].key) || mayCallRoutine(script))
    return undefined;
  const named = new Set(
    tokens.flatMap((_token, at) => nameAt(script, at) ?? []).map((name) => fold(name, dialect.columnCase)),
  );
  const usesAll = usesUnnamed(script);
  const checks = new Map<string, readonly Column[]>();
  for (const ref of script.tables.filter(({ isCte, path }) => !isCte && !catalog.isSystem(path))) {
    const table = catalog.suspect(ref.path);
    if (!table) return undefined;
    const [path, returned] = [writePath(ref.path, dialect), returnedOf(script, ref, table, catalog)];
    const used = checks.get(path) ?? table.columns.filter(({ name }) => usesAll || named.has(name));
    checks.set(
      path,
      used.filter((column) => !returned.includes(column)),
    );
  }
  // Two arrays can be compared only if their items are of one type.
  const pin = ({ name, type }: Column): string => `ARRAY[${quoteName(name, dialect)}] = ARRAY[NULL::${type}]`;
  const ctes = [...checks]
    .filter(([, columns]) => columns.length > 0)
    .map(([path, columns], at) => `data_guard_types_${at + 1} AS (SELECT ${columns.map(pin).join(', ')} FROM ${path})`);
  if (ctes.length === 0) return { at: 0, text: '' };
  if (tokens[0].key === 'WITH')
    return { at: tokens[tokens[1].key === 'RECURSIVE' ? 2 : 1].start, text: `${ctes.join(', ')}, ` };
  // Beside any CTE, the planner no longer answers these from an index.
  if (tokens.some(({ key }) => key === 'MIN' || key === 'MAX')) return undefined;
  return { at: tokens[0].start, text: `WITH ${ctes.join(', ')} ` };
}
