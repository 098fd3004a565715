import { LRUCache } from 'lru-cache';
import { DataGuardError } from '../../support/data-guard.error';
import { type Call, contextOf } from '../../pipeline/call';
import type { Facts } from '../../pipeline/facts';
import { readSql } from '../../pipeline/plan';
import type { Dialect } from '../../sql/dialect';
import { fold, type Identifier, quoteName } from '../../sql/names';
import { nameAt } from '../../sql/operands';
import { leavesOf, tableName } from '../../sql/sources';
import type { Name, Script } from '../../sql/structure';

const VALID_NAME = /^[\p{L}\p{N}_][\p{L}\p{N}_$-]*$/u;
const MAX_NAME_BYTES = 63;

function physicalName(logical: string, name: unknown): string {
  if (typeof name === 'string' && VALID_NAME.test(name) && Buffer.byteLength(name) <= MAX_NAME_BYTES) return name;
  throw new DataGuardError(
    'INVALID_TABLE_NAME',
    `tableNames.${logical} gave no valid table name. Return up to ${MAX_NAME_BYTES} bytes of letters, digits, _, $ and -.`,
  );
}

/** Whether the name, where it stands, means a renamed table rather than an alias or a CTE of that name. */
function meansTable(script: Script, name: Name): boolean {
  const { tableCase } = script.dialect;
  const enclosing = script.blocks.filter(({ span }) => span.from <= name.at && name.at < span.to);
  for (const block of enclosing.sort((a, b) => b.span.from - a.span.from)) {
    for (const leaf of leavesOf(block.from)) {
      const exposed = leaf.alias ?? (leaf.type === 'table' ? tableName(leaf) : undefined);
      if (exposed && fold(exposed, tableCase) === fold(name, tableCase))
        return leaf.type === 'table' && !leaf.alias && !leaf.isCte;
    }
  }
  return false;
}

function rename(script: Script, physicalOf: (name: Identifier) => string | undefined): string {
  const { sql, tokens, dialect } = script;
  const references = script.tables.filter((ref) => !ref.isCte).map(tableName);
  const inPaths = new Set(script.tables.flatMap((ref) => ref.path.map((name) => name.at)));
  const qualifiers = tokens.flatMap((_token, at) => {
    const qualifiesColumn = tokens[at + 1]?.key === '.' && tokens[at + 3]?.key !== '.' && !inPaths.has(at);
    return (qualifiesColumn && nameAt(script, at)) || [];
  });
  const others = [...qualifiers, ...script.mentions].filter((name) => physicalOf(name) && meansTable(script, name));
  let renamed = '';
  let offset = 0;
  for (const name of [...references, ...others].sort((a, b) => a.at - b.at)) {
    const physical = physicalOf(name);
    if (physical === undefined || tokens[name.at].start < offset) continue;
    renamed += sql.slice(offset, tokens[name.at].start) + quoteName(physical, dialect);
    offset = tokens[name.at].end;
  }
  return renamed + sql.slice(offset);
}

/** Swaps logical table names for physical ones, ahead of every other guard. */
export class TableNames {
  private readonly renamed = new LRUCache<string, string>({
    max: 1000,
    maxSize: 4_000_000,
    sizeCalculation: (sql) => 2 * sql.length,
  });

  apply(sql: string, facts: Facts, call: Call, dialect: Dialect): { sql: string; call: Call } {
    const keyOf = (name: Identifier): string => fold(name, dialect.tableCase);
    const named = new Set(facts.tables.map((path) => keyOf(path[path.length - 1])));
    const physical = new Map<string, string>();
    const logicalNames = new Map<string, string>();
    for (const [logical, resolve] of Object.entries(call.settings.tableNames || {})) {
      const key = keyOf({ text: logical, quoted: true });
      if (!named.has(key)) continue;
      const name = physicalName(logical, resolve(contextOf(call)));
      physical.set(key, name);
      logicalNames.set(name, logical);
    }
    if (physical.size === 0) return { sql, call };
    const key = `${[...physical].join()} ${sql}`;
    const renamed = this.renamed.get(key) ?? rename(readSql(sql, dialect), (name) => physical.get(keyOf(name)));
    this.renamed.set(key, renamed);
    return { sql: renamed, call: { ...call, logicalNames } };
  }
}
