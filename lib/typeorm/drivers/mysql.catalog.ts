import type { CatalogContents } from '../../catalog/catalog';
import type { ColumnFamily, Table } from '../../catalog/table';
import { type Dialect, MYSQL } from '../../sql/dialect';
import { addIndexColumn, emptyTable, linkViews } from './catalog-builder';
import type { Ask } from './driver';

const SYSTEM_SCHEMAS = new Set(['information_schema', 'performance_schema', 'mysql', 'sys']);
const FAMILIES: readonly [RegExp, ColumnFamily][] = [
  [/^(\w*int|decimal|double|float)$/, 'integer'],
  [/^(\w*char|\w*text|\w*binary|set)$/, 'text'],
  [/^uuid$/, 'uuid'],
  [/^enum$/, 'enum'],
  [/^(date|time)/, 'time'],
];

const SERVER =
  'SELECT DATABASE() AS db, VERSION() AS version, @@sql_mode AS mode, @@lower_case_table_names AS lowerCase';

/** Rows about one table. */
interface About {
  db: string;
  tbl: string;
}

async function readTables(
  ask: Ask,
  schemas: readonly string[],
): Promise<{ tables: Table[]; queries: Map<Table, string> }> {
  const tables = new Map<string, Table>();
  const queries = new Map<Table, string>();
  const tableOf = ({ db, tbl }: About): Table | undefined => tables.get(`${db}\0${tbl}`);
  for (const schema of schemas) {
    // One schema at a time, as the server then opens no other.
    const read = <T>(source: string, columns: string, order = '1'): Promise<(T & About)[]> =>
      ask(
        `SELECT TABLE_SCHEMA AS db, TABLE_NAME AS tbl, ${columns} FROM information_schema.${source} WHERE TABLE_SCHEMA = ? ORDER BY 2, ${order}`,
        [schema],
      );

    const views = await read<{ query: string | null }>('VIEWS', 'VIEW_DEFINITION AS query');
    const columns = await read<{ name: string; type: string; nullable: string; digits: number | null; extra: string }>(
      'COLUMNS',
      'COLUMN_NAME AS name, DATA_TYPE AS type, IS_NULLABLE AS nullable, DATETIME_PRECISION AS digits, EXTRA AS extra',
      'ORDINAL_POSITION',
    );
    for (const view of views) {
      const table = emptyTable(view.db, view.tbl, true);
      tables.set(`${view.db}\0${view.tbl}`, table);
      queries.set(table, view.query ?? '');
    }
    for (const row of columns) {
      const table = tableOf(row) ?? emptyTable(row.db, row.tbl, false);
      tables.set(`${row.db}\0${row.tbl}`, table);
      table.columns.push({
        name: row.name,
        type: String(row.type),
        family: FAMILIES.find(([pattern]) => pattern.test(row.type))?.[1] ?? 'other',
        nullable: row.nullable === 'YES',
        precision: row.digits === null ? undefined : Number(row.digits),
        positional: !/INVISIBLE/i.test(row.extra),
      });
    }
    const indexes = await read<{ name: string; col: string | null; repeats: number }>(
      'STATISTICS',
      'INDEX_NAME AS name, COLUMN_NAME AS col, NON_UNIQUE AS repeats',
      'INDEX_NAME, SEQ_IN_INDEX',
    );
    for (const row of indexes)
      addIndexColumn(tableOf(row), row.name, row.col, !Number(row.repeats), row.name === 'PRIMARY');
  }
  for (const schema of schemas) {
    const cascades = await ask<About & { parentDb: string; parent: string }>(
      'SELECT CONSTRAINT_SCHEMA AS db, TABLE_NAME AS tbl, UNIQUE_CONSTRAINT_SCHEMA AS parentDb, REFERENCED_TABLE_NAME AS parent ' +
        "FROM information_schema.REFERENTIAL_CONSTRAINTS WHERE CONSTRAINT_SCHEMA = ? AND CONCAT(UPDATE_RULE, DELETE_RULE) REGEXP 'CASCADE|SET' ORDER BY 2, 4",
      [schema],
    );
    for (const row of cascades) {
      const child = tableOf(row);
      if (child) tableOf({ db: row.parentDb, tbl: row.parent })?.cascadesTo.push(child);
    }
    const triggers = await ask<About>(
      'SELECT EVENT_OBJECT_SCHEMA AS db, EVENT_OBJECT_TABLE AS tbl FROM information_schema.TRIGGERS WHERE EVENT_OBJECT_SCHEMA = ?',
      [schema],
    );
    for (const table of triggers.map(tableOf)) if (table) table.hasTriggers = true;
  }
  return { tables: [...tables.values()], queries };
}

export async function readMysqlCatalog(ask: Ask, named: ReadonlySet<string>): Promise<CatalogContents> {
  const [server] = await ask<{ db: string | null; version: string; mode: string; lowerCase: number }>(SERVER);
  const tableCase = Number(server.lowerCase) === 0 ? 'exact' : 'insensitive';
  const dialect: Dialect = {
    ...MYSQL,
    tableCase,
    cteCase: /mariadb/i.test(server.version) ? 'insensitive' : tableCase,
    doubleQuotesAreNames: server.mode.includes('ANSI_QUOTES'),
    backslashEscapes: !server.mode.includes('NO_BACKSLASH_ESCAPES'),
  };
  const existing = (
    await ask<{ name: string }>('SELECT SCHEMA_NAME AS name FROM information_schema.SCHEMATA ORDER BY 1')
  ).map(({ name }) => name);
  const searchPath = server.db === null ? [] : [server.db];
  const wanted = new Set([...searchPath, ...named].map((name) => name.toLowerCase()));
  for (;;) {
    const schemas = existing.filter(
      (name) => wanted.has(name.toLowerCase()) && !SYSTEM_SCHEMAS.has(name.toLowerCase()),
    );
    const { tables, queries } = await readTables(ask, schemas);
    const contents: CatalogContents = {
      dialect,
      searchPath,
      tables,
      isSystem: (schema) => SYSTEM_SCHEMAS.has(schema ?? ''),
    };
    // The server writes definitions in one form, whatever the session's modes.
    const missing = linkViews(
      { ...contents, dialect: { ...MYSQL, tableCase, cteCase: dialect.cteCase, doubleQuotesAreNames: true } },
      queries,
    );
    const known = wanted.size;
    for (const name of missing) wanted.add(name.toLowerCase());
    if (wanted.size === known) return contents;
  }
}
