import { LRUCache } from 'lru-cache';
import { DataGuardError } from '../../../support/data-guard.error';
import { type Call, contextOf } from '../../../pipeline/call';
import type { Facts } from '../../../pipeline/facts';
import { readSql } from '../../../pipeline/plan';
import type { Dialect } from '../../../sql/dialect';
import { fold, type Identifier } from '../../../sql/names';
import { type PhysicalOf, rename } from './rename';

const VALID_NAME = /^[\p{L}\p{N}_][\p{L}\p{N}_$-]*$/u;
const MAX_NAME_BYTES = 63;

function physicalName(logical: string, name: unknown): string {
  if (typeof name === 'string' && VALID_NAME.test(name) && Buffer.byteLength(name) <= MAX_NAME_BYTES) return name;
  throw new DataGuardError(
    'INVALID_TABLE_NAME',
    `tableNames.${logical} gave no valid table name. Return up to ${MAX_NAME_BYTES} bytes of letters, digits, _, $ and -.`,
  );
}

function renameExactly(sql: string, dialect: Dialect, physicalOf: PhysicalOf): string {
  const script = readSql(sql, dialect);
  const renamed = rename(script, physicalOf);
  const tables = /\bWITH\b/i.test(sql) ? readSql(renamed, dialect).tables : [];
  const captured = tables.find((ref, at) => ref.isCte && !script.tables[at].isCte);
  if (!captured) return renamed;
  throw new DataGuardError(
    'INVALID_TABLE_NAME',
    `tableNames gave "${captured.path[0].text}", which the statement also uses for a CTE. Rename the CTE.`,
  );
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
    const renamed = this.renamed.get(key) ?? renameExactly(sql, dialect, (name) => physical.get(keyOf(name)));
    this.renamed.set(key, renamed);
    return { sql: renamed, call: { ...call, logicalNames } };
  }
}
