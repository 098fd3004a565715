import { comparable } from '../../catalog/catalog';
import { type ColumnFamily, emptyTable, type ForeignKey, type Table } from '../../catalog/table';
import { SQLITE } from '../../sql/dialect';
import { lex } from '../../sql/lexer';
import { exactPath, quoteName } from '../../sql/names';
import { sqliteCapacity } from './capacities';
import {
  addIndexColumn,
  type Ask,
  bySchema,
  type CatalogReader,
  makesUuid,
  readIndex,
  readView,
} from './catalog-reader';
import { Definition } from './sqlite.definition';

const FAMILIES: readonly [RegExp, ColumnFamily][] = [
  [/int/i, 'integer'],
  [/char|clob|text|uuid/i, 'text'],
  [/blob|binary/i, 'binary'],
  [/date|time/i, 'time'],
  [/numeric|decimal|real|double|float/i, 'integer'],
];
const SYSTEM = /^(sqlite_|pragma_)|^(jsonb?_(each|tree)|generate_series|dbstat)$/;

interface SchemaRow {
  type: string;
  name: string;
  rootpage: number;
  sql: string | null;
}

/** The query of `CREATE VIEW v (a, b) AS ..`. */
function queryOf(definition: string): string {
  try {
    const as = lex(definition, SQLITE).tokens.find((token) => token.key === 'AS');
    return definition.slice(as?.end ?? definition.length);
  } catch {
    return '';
  }
}

const collationSql = (name?: string): string | undefined => name && quoteName(name.toUpperCase(), SQLITE);

async function readColumns(ask: Ask, table: Table, definition = new Definition('')): Promise<void> {
  const rows = await ask<{
    name: string;
    type: string;
    notnull: number;
    dflt_value: string | null;
    pk: number;
    hidden: number;
  }>('SELECT * FROM pragma_table_xinfo(?, ?) ORDER BY cid', [table.name, table.schema]);
  const key = rows.filter(({ pk }) => pk > 0).sort((a, b) => Number(a.pk) - Number(b.pk));
  for (const { name, type, notnull, dflt_value: fallback, pk, hidden } of rows) {
    const isRowId = key.length === 1 && pk > 0 && type.toUpperCase() === 'INTEGER';
    const family = FAMILIES.find(([pattern]) => pattern.test(type))?.[1] ?? 'other';
    const collation = collationSql(definition.collationOf(table.columns.length));
    table.columns.push({
      name,
      type,
      family,
      nullable: !notnull && !isRowId,
      fallback: fallback ?? undefined,
      generatesUuid: makesUuid(fallback),
      positional: !hidden,
      declaredType: type,
      collation,
      capacity: sqliteCapacity(type),
      expression: hidden > 1 ? definition.expressionOf(table.columns.length) : undefined,
      identity: isRowId && definition.autoIncrements ? 'byDefault' : undefined,
    });
  }
  for (const { name } of key)
    addIndexColumn(table, name, { name: 'PRIMARY', unique: true, primary: true, identifies: true });
}

const masterOf = (schema: string): string => `${quoteName(schema, SQLITE)}.sqlite_master`;
const IS_LISTED = "type IN ('table', 'view') AND substr(name, 1, 7) <> 'sqlite_'";

async function readIndexes(ask: Ask, table: Table): Promise<void> {
  const { name: tableName, schema } = table;
  const rows = await ask<{
    name: string;
    col: string | null;
    coll: string;
    unique: number;
    partial: number;
    origin: string;
    seqno: number;
    sql: string | null;
  }>(
    'SELECT i.name, c.name AS col, c.coll, i."unique", i.partial, i.origin, c.seqno, ' +
      `CASE WHEN i.partial OR c.name IS NULL THEN (SELECT m.sql FROM ${masterOf(schema)} m ` +
      "WHERE m.type = 'index' AND m.name = i.name) END AS sql " +
      'FROM pragma_index_list(?, ?) i, pragma_index_xinfo(i.name, ?) c WHERE c."key" ORDER BY 1, c.seqno',
    [tableName, schema, schema],
  );
  for (const { name, col, coll, unique, partial, origin, seqno, sql } of rows) {
    const { collation } = table.columns.find((column) => column.name === col) ?? {};
    const comparesAlike = ['BINARY', coll].some((each) => collationSql(each) === collation);
    const identifies = Boolean(unique) && !partial && comparesAlike;
    const { places, where } = readIndex(sql, SQLITE);
    const own = { expressions: col === null ? [places[Number(seqno)]] : undefined, where: partial ? where : undefined };
    if (origin === 'pk') table.indexes[0].identifies &&= identifies;
    else addIndexColumn(table, col, { name, unique: Boolean(unique), primary: false, identifies, ...own });
  }
}

async function readKeys(ask: Ask, { schema, name }: Table, { areDeferred }: Definition): Promise<ForeignKey[]> {
  const rows = await ask<{
    id: number;
    seq: number;
    table: string;
    from: string;
    to: string | null;
    on_update: string;
    on_delete: string;
  }>('SELECT * FROM pragma_foreign_key_list(?, ?) ORDER BY id DESC, seq', [name, schema]);
  return rows
    .filter(({ seq }) => Number(seq) === 0)
    .map(({ id, table, on_update, on_delete }, at) => {
      const parts = rows.filter((row) => row.id === id);
      const parentColumns = parts.flatMap(({ to }) => to ?? []);
      const columns = parts.map(({ from }) => from);
      const isCleared = [on_update, on_delete].some((action) => action.startsWith('SET'));
      return { columns, parent: exactPath(schema, table), parentColumns, isDeferrable: areDeferred[at], isCleared };
    });
}

async function readTable(ask: Ask, schema: string, { type, name, rootpage, sql }: SchemaRow): Promise<Table> {
  const table = emptyTable({ schema, name }, type === 'view');
  table.replacesOnConflict = /\bON\s+CONFLICT\s+REPLACE\b/i.test(sql ?? '');
  // Only a temporary view can reach into other schemas.
  if (table.isView) Object.assign(table, readView(queryOf(sql ?? ''), SQLITE, schema === 'temp' ? undefined : schema));
  if (rootpage > 0) {
    const definition = new Definition(sql ?? '');
    await readColumns(ask, table, definition);
    await readIndexes(ask, table);
    if (/\bREFERENCES\b/i.test(sql ?? '')) table.foreignKeys = await readKeys(ask, table, definition);
    return table;
  }
  // A view over a dropped table, or a virtual table without its module, has no columns to list for now.
  await readColumns(ask, table).catch(() => (table.isProvisional = true));
  return table;
}

async function readSchema(ask: Ask, schema: string, names: readonly string[]): Promise<Table[]> {
  const master = masterOf(schema);
  const among = `COLLATE NOCASE IN (${names.map(() => '?').join(', ')})`;
  const rows = await ask<SchemaRow>(`SELECT * FROM ${master} WHERE ${IS_LISTED} AND name ${among}`, [...names]);
  if (rows.length === 0) return [];
  // A temporary trigger can be on a table of any schema.
  const triggers = await ask<{ name: string }>(
    `SELECT tbl_name AS name FROM ${master} WHERE type = 'trigger' ` +
      "UNION SELECT tbl_name FROM sqlite_temp_master WHERE type = 'trigger'",
  );
  const cascades = await ask<{ child: string; parent: string }>(
    `SELECT DISTINCT t.name AS child, k."table" AS parent FROM (SELECT name FROM ${master} WHERE type = 'table' AND rootpage > 0) t, ` +
      `pragma_foreign_key_list(t.name, ?) k WHERE k."table" ${among} AND ` +
      "(k.on_update NOT IN ('NO ACTION', 'RESTRICT') OR k.on_delete NOT IN ('NO ACTION', 'RESTRICT')) ORDER BY 1",
    [schema, ...names],
  );
  const tables: Table[] = [];
  for (const row of rows) {
    const table = await readTable(ask, schema, row);
    const isThis = (name: string): boolean => name.toLowerCase() === table.name.toLowerCase();
    table.mayHaveTriggers = triggers.some(({ name }) => isThis(name));
    table.cascadesTo = cascades.filter(({ parent }) => isThis(parent)).map(({ child }) => exactPath(schema, child));
    tables.push(table);
  }
  return tables;
}

async function readAttached(ask: Ask): Promise<string[]> {
  const attached = await ask<{ name: string }>(
    "SELECT name FROM pragma_database_list WHERE name <> 'temp' ORDER BY seq",
  );
  return ['temp', ...attached.map(({ name }) => name)];
}

export const sqliteCatalog: CatalogReader = {
  isSystem: (_schema, name) => SYSTEM.test(name),

  session: async (ask) => ({ dialect: SQLITE, searchPath: await readAttached(ask) }),

  async list(ask) {
    const names = [];
    for (const schema of await readAttached(ask)) {
      const rows = await ask<{ name: string }>(`SELECT name FROM ${masterOf(schema)} WHERE ${IS_LISTED}`);
      names.push(rows.map(({ name }) => ({ schema, name })));
    }
    return names.flat();
  },

  async describe(ask, names) {
    const wanted = bySchema(names);
    // A qualifier may be an alias, or a schema that is not attached.
    const isPlain = [...wanted.keys()].every((schema) => schema === 'temp' || schema === 'main');
    const tables: Table[] = [];
    for (const schema of isPlain ? wanted.keys() : await readAttached(ask)) {
      const own = wanted.get(comparable({ schema, name: '' }, SQLITE).schema);
      if (own) tables.push(...(await readSchema(ask, schema, own)));
    }
    return tables;
  },

  /** A module's name can be read as a table, without CREATE VIRTUAL TABLE. */
  async isUnlisted(ask, path) {
    const name = path[path.length - 1].text;
    return (await ask('SELECT 1 FROM pragma_module_list WHERE name = ? COLLATE NOCASE', [name])).length > 0;
  },
};
