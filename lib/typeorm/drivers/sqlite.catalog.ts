import type { CatalogContents } from '../../catalog/catalog';
import type { ColumnFamily, Table } from '../../catalog/table';
import { SQLITE } from '../../sql/dialect';
import { lex } from '../../sql/lexer';
import { quoteName } from '../../sql/names';
import { addIndexColumn, emptyTable, linkViews } from './catalog-builder';
import type { Ask } from './driver';

const FAMILIES: readonly [RegExp, ColumnFamily][] = [
  [/int/i, 'integer'],
  [/char|clob|text|uuid/i, 'text'],
  [/date|time/i, 'time'],
  [/numeric|decimal|real|double|float/i, 'integer'],
];
const SYSTEM = /^(sqlite_|pragma_)|^(jsonb?_(each|tree)|generate_series|dbstat)$/;

interface SchemaRow {
  type: string;
  name: string;
  tbl_name: string;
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

async function readColumns(ask: Ask, table: Table): Promise<void> {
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
    table.columns.push({
      name,
      type,
      family,
      nullable: !notnull && !isRowId,
      fallback: fallback ?? undefined,
      positional: !hidden,
    });
  }
  for (const { name } of key) addIndexColumn(table, 'PRIMARY', name, true, true);
}

async function readSchema(ask: Ask, schema: string, queries: Map<Table, string>): Promise<Table[]> {
  const master = `${quoteName(schema, SQLITE)}.sqlite_master`;
  const entries = await ask<SchemaRow>(`SELECT type, name, tbl_name, sql FROM ${master} ORDER BY name`);
  const tables = new Map<string, Table>();
  for (const { type, name, sql } of entries) {
    if ((type !== 'table' && type !== 'view') || name.startsWith('sqlite_')) continue;
    const table = emptyTable(schema, name, type === 'view');
    tables.set(name.toLowerCase(), table);
    table.replacesOnConflict = /\bON\s+CONFLICT\s+REPLACE\b/i.test(sql ?? '');
    if (table.isView) queries.set(table, queryOf(sql ?? ''));
    // A view over a dropped table, or a virtual table without its module, has no columns to list, and no rows.
    const mayBeBroken = table.isView || /^CREATE VIRTUAL/i.test(sql ?? '');
    await readColumns(ask, table).catch((error: unknown) => {
      if (!mayBeBroken) throw error;
    });
  }
  const tableOf = (name: string): Table | undefined => tables.get(name.toLowerCase());
  for (const table of entries.map((entry) => (entry.type === 'trigger' ? tableOf(entry.tbl_name) : undefined))) {
    if (table) table.hasTriggers = true;
  }
  const ordinary = `(SELECT name FROM ${master} WHERE type = 'table' AND rootpage > 0) t`;
  const indexes = await ask<{ tbl: string; name: string; col: string | null; unique: number }>(
    `SELECT t.name AS tbl, i.name, c.name AS col, i."unique" FROM ${ordinary}, pragma_index_list(t.name, ?) i, ` +
      "pragma_index_info(i.name, ?) c WHERE i.origin <> 'pk' ORDER BY 1, 2, c.seqno",
    [schema, schema],
  );
  for (const { tbl, name, col, unique } of indexes) addIndexColumn(tableOf(tbl), name, col, Boolean(unique), false);
  const cascades = await ask<{ child: string; parent: string }>(
    `SELECT t.name AS child, k."table" AS parent FROM ${ordinary}, pragma_foreign_key_list(t.name, ?) k ` +
      "WHERE k.on_update NOT IN ('NO ACTION', 'RESTRICT') OR k.on_delete NOT IN ('NO ACTION', 'RESTRICT') ORDER BY 1, 2",
    [schema],
  );
  for (const { child, parent } of cascades) tableOf(parent)?.cascadesTo.push(tableOf(child) as Table);
  return [...tables.values()];
}

export async function readSqliteCatalog(ask: Ask): Promise<CatalogContents> {
  const attached = await ask<{ name: string }>("SELECT name FROM pragma_database_list ORDER BY name <> 'temp', seq");
  const searchPath = attached.map(({ name }) => name);
  const queries = new Map<Table, string>();
  const tables: Table[] = [];
  for (const schema of searchPath) tables.push(...(await readSchema(ask, schema, queries)));
  const contents: CatalogContents = {
    dialect: SQLITE,
    searchPath,
    tables,
    isSystem: (_schema, name) => SYSTEM.test(name),
  };
  linkViews(contents, queries);
  return contents;
}
