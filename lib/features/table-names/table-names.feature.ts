import { LRUCache } from 'lru-cache';
import { codeOnly, isFunction } from '../../options/field';
import type { Call } from '../../pipeline/call';
import type { Feature } from '../../pipeline/feature';
import type { Guard } from '../../pipeline/guard';
import { readSql } from '../../pipeline/plan';
import type { Statement } from '../../pipeline/statement';
import type { Dialect } from '../../sql/dialect';
import { fold, type Identifier } from '../../sql/names';
import { DataGuardError } from '../../support/data-guard.error';
import { contextOf, keyFrom } from '../guard-context';
import { type PhysicalOf, rename } from './rename';
import { errors, type TableNameResolvers } from './table-names.api';

const options = {
  tableNames: codeOnly<TableNameResolvers | false>(
    'an object of functions, or false',
    (value) => value === false || (typeof value === 'object' && Object.values(value ?? [0]).every(isFunction)),
    false,
  ),
};

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

const VALID_NAME = /^[\p{L}\p{N}_][\p{L}\p{N}_$-]*$/u;
const MAX_NAME_BYTES = 63;

export const isLogicalName = (name: unknown, { settings }: Pick<Call, 'settings'>): boolean =>
  typeof name === 'string' && settings.tableNames !== false && Object.hasOwn(settings.tableNames, name);

/** The real name, in this call, of one of the option's tables. */
export function physicalName(logical: string, call: Call): string {
  const name: unknown = (call.settings.tableNames as TableNameResolvers)[logical](contextOf(call));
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
class TableNames implements Guard {
  private readonly renamed = new LRUCache<string, string>({
    max: 1000,
    maxSize: 4_000_000,
    sizeCalculation: (sql) => 2 * sql.length,
  });

  readonly mustRead = (): boolean => true;

  derive(statement: Statement): Statement {
    const { sql, call } = statement;
    if (call.logicalNames) return statement;
    const { dialect } = statement.channel;
    const keyOf = (name: Identifier): string => fold(name, dialect.tableCase);
    const named = new Set(call.runner.facts(sql, dialect).tables.map((path) => keyOf(path[path.length - 1])));
    const physical = new Map<string, string>();
    const logicalNames = new Map<string, string>();
    for (const logical of Object.keys(call.settings.tableNames || {})) {
      const key = keyOf({ text: logical, quoted: true });
      if (!named.has(key)) continue;
      const name = physicalName(logical, call);
      physical.set(key, name);
      logicalNames.set(name, logical);
    }
    if (physical.size === 0) return statement;
    const key = `${[...physical].join()} ${sql}`;
    const renamed = this.renamed.get(key) ?? renameExactly(sql, dialect, (name) => physical.get(keyOf(name)));
    this.renamed.set(key, renamed);
    // Empty rather than absent: nothing was put in, and the resolvers are not to be asked again.
    if (renamed === sql) logicalNames.clear();
    return { ...statement, sql: renamed, call: { ...call, logicalNames } };
  }
}

export const tableNames: Feature = {
  options,
  errors,
  hooks({ tableNames: resolvers }) {
    if (!resolvers) return undefined;
    return {
      plan: new TableNames(),
      resultKey: (call) => Object.values(resolvers).map((resolve) => keyFrom(() => resolve(contextOf(call)))),
    };
  },
};
