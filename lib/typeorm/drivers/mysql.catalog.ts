import { ANY_CALL, type Column, type ColumnFamily, emptyTable, type Index, type Table } from '../../catalog/table';
import { type Dialect, mariadbAnchor, mariadbTimeLimit, MYSQL, mysqlExactForms } from '../../sql/dialect';
import { exactPath, fold, quoteName, writePath } from '../../sql/names';
import { mysqlCapacity } from './capacities';
import { addIndexColumn, type Ask, bySchema, type CatalogReader, makesUuid, readView } from './catalog-reader';
import { attempt, type Definition, readDefinition } from './mysql.definition';

const SYSTEM_SCHEMAS = new Set(['information_schema', 'performance_schema', 'mysql', 'sys']);
const FAMILIES: readonly [RegExp, ColumnFamily][] = [
  [/^(\w*int|decimal|double|float)$/, 'integer'],
  [/^(\w*char|\w*text|set)$/, 'text'],
  [/^(\w*binary|\w*blob)$/, 'binary'],
  [/^uuid$/, 'uuid'],
  [/^enum$/, 'enum'],
  [/^(date|time)/, 'time'],
];
const WITHOUT_TRANSACTIONS = /^((MRG_)?MyISAM|Aria|MEMORY|CSV|ARCHIVE)$/i;

/** A SELECT without a limit of its own gets the connection's `sql_select_limit`. */
const ALL = 'LIMIT 2147483647';

const SERVER = `SELECT DATABASE() AS db, VERSION() AS version, @@sql_mode AS mode, @@lower_case_table_names AS lowerCase ${ALL}`;

/** The same in every `sql_mode`, which the client's escaping is not. */
const literal = (text: string): string =>
  /^[\w$-]+$/.test(text) ? `'${text}'` : `_utf8mb4 X'${Buffer.from(text).toString('hex')}'`;

/** Other texts would make the comparison fail. */
const canBeName = (text: string): boolean => /^[^\0\ud800-\udfff]{1,64}$/.test(text) && !text.endsWith(' ');

type Rows<T> = (T & { tbl: string })[];

/** What information_schema says of some tables. It leaves out what the user has no grant on. */
interface Listing {
  types: Rows<{ type: string; engine: string | null }>;
  columns: Rows<{
    name: string;
    type: string;
    nullable: string;
    digits: string | null;
    extra: string | null;
    declared: string;
    fallback: string | null;
    expression: string | null;
    collation: string | null;
  }>;
  /** Of the last three, MySQL has two and MariaDB the other. */
  indexes: Rows<{
    INDEX_NAME: string;
    COLUMN_NAME: string | null;
    NON_UNIQUE: string;
    INDEX_TYPE: string;
    EXPRESSION?: string | null;
    IS_VISIBLE?: string;
    IGNORED?: string;
  }>;
  views: Rows<{ query: string | null }>;
  triggers: Rows<unknown>;
  /** The server skips, with only a warning, a table that another connection's DDL holds. */
  isComplete: boolean;
}

async function readListing(ask: Ask, schema: string, names: readonly string[]): Promise<Listing> {
  let isComplete = true;
  const read = async <T>(source: string, columns: string, order = '1', prefix = 'TABLE'): Promise<Rows<T>> => {
    const name = prefix === 'TABLE' ? 'TABLE_NAME' : `${prefix}_TABLE`;
    const rows = await ask<Rows<T>[number]>(
      `SELECT ${name} AS tbl, ${columns} FROM information_schema.${source} WHERE ${prefix}_SCHEMA = ${literal(schema)} ` +
        `AND ${name} IN (${names.map(literal).join(', ')}) ORDER BY ${order} ${ALL}`,
    );
    const [{ warnings }] = await ask<{ warnings: string }>(`SELECT @@warning_count AS warnings ${ALL}`);
    isComplete &&= Number(warnings) === 0;
    return rows;
  };
  const types: Listing['types'] = await read('TABLES', 'TABLE_TYPE AS type, ENGINE AS engine');
  return {
    types,
    columns: await read(
      'COLUMNS',
      'COLUMN_NAME AS name, DATA_TYPE AS type, IS_NULLABLE AS nullable, DATETIME_PRECISION AS digits, EXTRA AS extra, ' +
        'COLUMN_TYPE AS declared, COLUMN_DEFAULT AS fallback, GENERATION_EXPRESSION AS expression, ' +
        'COLLATION_NAME AS `collation`',
      'ORDINAL_POSITION',
    ),
    indexes: await read('STATISTICS', 'STATISTICS.*', 'INDEX_NAME, SEQ_IN_INDEX'),
    views: types.some(({ type }) => type === 'VIEW') ? await read('VIEWS', 'VIEW_DEFINITION AS query') : [],
    triggers: await read('TRIGGERS', 'TRIGGER_NAME', '1', 'EVENT_OBJECT'),
    isComplete,
  };
}

/** The tables whose triggers the user is sure to be shown, with NULL for all. A role's grants are not listed. */
async function readTriggerGrants(ask: Ask, schema: string): Promise<(string | null)[]> {
  const granted = (level: string, table: string, condition: string): string =>
    `SELECT ${table} AS tbl FROM information_schema.${level}_PRIVILEGES WHERE PRIVILEGE_TYPE = 'TRIGGER' AND ${condition} ` +
    "AND REPLACE(GRANTEE, '''', '') = CURRENT_USER()";
  const rows = await ask<{ tbl: string | null }>(
    `${granted('USER', 'NULL', 'TRUE')} UNION ${granted('SCHEMA', 'NULL', `${literal(schema)} LIKE TABLE_SCHEMA`)} ` +
      `UNION ${granted('TABLE', 'TABLE_NAME', `TABLE_SCHEMA = ${literal(schema)}`)} ${ALL}`,
  );
  return rows.map(({ tbl }) => tbl);
}

const PLAIN_DEFAULT = /^(NULL|-?[\d.]+|'[^?]*'|current_timestamp(\(\d?\))?)$/i;

/** Empty for one that cannot be written out. Both servers list a character outside the basic plane as `?`. */
function defaultOf(
  { fallback, extra }: Listing['columns'][number],
  family: ColumnFamily,
  { listsBareDefaults }: Dialect,
): string | undefined {
  if (fallback === null) return undefined;
  const isBare =
    listsBareDefaults && ['text', 'enum', 'time'].includes(family) && !extra?.includes('DEFAULT_GENERATED');
  const sql = isBare ? `'${fallback.replaceAll('\\', '\\\\').replaceAll("'", "''")}'` : fallback;
  return PLAIN_DEFAULT.test(sql) ? sql : '';
}

/** MySQL escapes an expression once more, which shows in the quote after a character set's name. */
const unescaped = (sql: string): string => (/\b_\w+\\'/.test(sql) ? sql.replace(/\\(.)/gs, '$1') : sql);

function columnOf(row: Listing['columns'][number], dialect: Dialect): Column {
  const { name, type, nullable, digits, extra, declared, fallback, expression, collation } = row;
  const family = FAMILIES.find(([pattern]) => pattern.test(type))?.[1] ?? 'other';
  return {
    name,
    type,
    family,
    nullable: nullable === 'YES',
    precision: digits === null ? undefined : Number(digits),
    length: type.endsWith('binary') ? Number(/\d+/.exec(declared)?.[0]) : undefined,
    declaredType: declared,
    collation: collation ?? undefined,
    capacity: mysqlCapacity(declared, collation ?? undefined),
    fallback: defaultOf(row, family, dialect),
    generatesUuid: makesUuid(fallback),
    expression: expression ? unescaped(expression) : undefined,
    identity: /auto_increment/i.test(extra ?? '') ? 'byDefault' : undefined,
    positional: !/INVISIBLE/i.test(extra ?? ''),
  };
}

const OPERATORS: Readonly<Record<string, string[] | undefined>> = { FULLTEXT: [], SPATIAL: [ANY_CALL], HASH: ['='] };

function placeOf(row: Listing['indexes'][number], engine: string): Omit<Index, 'columns'> {
  const { INDEX_NAME: name, INDEX_TYPE: type, EXPRESSION: expression } = row;
  const unique = !Number(row.NON_UNIQUE);
  const operators = OPERATORS[type];
  return {
    name,
    unique,
    primary: name === 'PRIMARY',
    // A MERGE table's index holds within each of the tables that it is made of.
    identifies: unique && !/^MRG_/i.test(engine),
    expressions: expression ? [unescaped(expression)] : undefined,
    operators: operators && [operators],
    // MariaDB keeps long values unique by a hash, which it does not search.
    isUnused:
      row.IS_VISIBLE === 'NO' || row.IGNORED === 'YES' || (type === 'HASH' && /^(InnoDB|MyISAM)$/i.test(engine)),
  };
}

function tableOf(schema: string, name: string, listing: Listing, definition: Definition, dialect: Dialect): Table {
  const own = <T>(rows: Rows<T>): Rows<T> => rows.filter(({ tbl }) => isSame(tbl, name, dialect));
  const { type, engine } = own(listing.types).at(0) ?? {};
  // What is not known to be a table may be a view.
  const isView = definition.kind === 'view' || (definition.kind !== 'table' && (type ?? 'VIEW') === 'VIEW');
  const table = emptyTable({ schema, name }, isView);
  table.columns.push(...own(listing.columns).map((row) => columnOf(row, dialect)));
  for (const row of own(listing.indexes)) addIndexColumn(table, row.COLUMN_NAME, placeOf(row, engine ?? ''));
  if (WITHOUT_TRANSACTIONS.test(engine ?? '')) table.lacksRollback = true;
  table.mayHaveTriggers = own(listing.triggers).length > 0 || !listing.isComplete;
  // A table that was renamed meanwhile is missing from the listing without a warning.
  table.isProvisional = !listing.isComplete || !type || table.columns.length === 0 || definition.kind === 'temporary';
  if (definition.kind === 'table') {
    const listed = new Set(table.columns.map((column) => column.name));
    table.hiddenColumns = definition.columns.filter((column) => !listed.has(column));
    table.foreignKeys = definition.keys;
    table.cascadesFrom = definition.cascadesFrom;
  } else if (definition.kind === 'withheld' && !isView) {
    // A view that is withheld is opaque, which covers what its columns may hide.
    table.hiddenColumns = table.foreignKeys = table.cascadesFrom = 'unknown';
  }
  // The server writes a view's query in one form, whatever the session's modes.
  const stored = { ...dialect, doubleQuotesAreNames: true, backslashEscapes: true };
  return isView ? Object.assign(table, readView(own(listing.views).at(0)?.query ?? '', stored, schema)) : table;
}

function isSame(one: string, other: string, { tableCase }: Dialect): boolean {
  return fold({ text: one, quoted: true }, tableCase) === fold({ text: other, quoted: true }, tableCase);
}

/** Names alone open no table, and so none is skipped. */
async function readNames(ask: Ask, schema: string, among?: readonly string[]): Promise<string[]> {
  if (!canBeName(schema) || SYSTEM_SCHEMAS.has(schema.toLowerCase()) || among?.length === 0) return [];
  const rows = await ask<{ name: string }>(
    `SELECT TABLE_NAME AS name FROM information_schema.TABLES WHERE TABLE_SCHEMA = ${literal(schema)} ` +
      `${among ? `AND TABLE_NAME IN (${among.map(literal).join(', ')}) ` : ''}${ALL}`,
  );
  return rows.map(({ name }) => name);
}

async function readSchema(ask: Ask, schema: string, wanted: readonly string[], dialect: Dialect): Promise<Table[]> {
  const found = await readNames(ask, schema, wanted.filter(canBeName));
  const names = found.filter((name) => wanted.some((each) => isSame(each, name, dialect)));
  if (names.length === 0) return [];
  // The definitions come first, since they wait for DDL.
  const definitions: Definition[] = [];
  for (const name of names) definitions.push(await readDefinition(ask, exactPath(schema, name), dialect));
  const listing = await readListing(ask, schema, names);
  const grants = await readTriggerGrants(ask, schema);
  return names.flatMap((name, at) => {
    if (definitions[at].kind === 'missing') return [];
    const table = tableOf(schema, name, listing, definitions[at], dialect);
    // A view has no triggers of its own.
    table.mayHaveTriggers ||= !table.isView && !grants.some((tbl) => tbl === null || isSame(tbl, name, dialect));
    return table;
  });
}

/** Unknown, and denied. */
const NO_SUCH_COLUMN = new Set<unknown>([1054, 1143]);

const dialects = new Map<string, Dialect>();

export const mysqlCatalog: CatalogReader = {
  isSystem: (schema) => SYSTEM_SCHEMAS.has(schema ?? ''),

  async session(ask) {
    const [server] = await ask<{ db: string | null; version: string; mode: string; lowerCase: string }>(SERVER);
    const tableCase = Number(server.lowerCase) === 0 ? 'exact' : 'insensitive';
    const isMariadb = /mariadb/i.test(server.version);
    const own: Partial<Dialect> = {
      tableCase,
      cteCase: isMariadb ? 'insensitive' : tableCase,
      anchor: isMariadb ? mariadbAnchor : MYSQL.anchor,
      hidesLaterCtes: !isMariadb,
      listsBareDefaults: !isMariadb,
      losesSemijoinConditions: !isMariadb,
      losesOuterCtes: isMariadb,
      jsonIsText: isMariadb,
      exactForms: isMariadb ? MYSQL.exactForms : mysqlExactForms,
      timeLimit: isMariadb ? mariadbTimeLimit : undefined,
      readsWrittenTable: isMariadb ? 'unlessJoinedDelete' : 'never',
      doubleQuotesAreNames: server.mode.includes('ANSI_QUOTES'),
      backslashEscapes: !server.mode.includes('NO_BACKSLASH_ESCAPES'),
    };
    const dialect = dialects.get(JSON.stringify(own)) ?? { ...MYSQL, ...own };
    dialects.set(JSON.stringify(own), dialect);
    return { dialect, searchPath: server.db === null ? [] : [server.db] };
  },

  async list(ask, inUse) {
    const names = [];
    for (const schema of inUse) names.push((await readNames(ask, schema)).map((name) => ({ schema, name })));
    return names.flat();
  },

  async describe(ask, names, dialect) {
    const tables: Table[] = [];
    for (const [schema, wanted] of bySchema(names)) {
      const first = await readSchema(ask, schema, wanted, dialect);
      // DDL may have begun between the definitions and the listing.
      const isDisturbed = first.some((table) => table.isProvisional);
      tables.push(...(isDisturbed ? await readSchema(ask, schema, wanted, dialect) : first));
    }
    return tables;
  },

  async isUnlisted(ask, path, dialect) {
    const definition = await readDefinition(ask, path, dialect);
    return definition.kind === 'temporary' || definition.kind === 'generated';
  },

  /**
   * To a user with column grants, the server gives one error for a hidden column and a missing one. But a name that
   * the table lacks falls through to the outer query, and then there is no error.
   */
  async mayHaveColumn(ask, { schema, name }, column) {
    const [table, quoted] = [writePath(exactPath(schema, name), MYSQL), quoteName(column, MYSQL)];
    const inner = `SELECT ${quoted} FROM ${table} WHERE 1 = 0`;
    const fallingThrough = await attempt(ask, `SELECT (${inner}) FROM (SELECT 1 AS ${quoted}) outer_query`);
    // That also passes for a column which the user may read.
    return typeof fallingThrough === 'number' || !NO_SUCH_COLUMN.has(await attempt(ask, inner));
  },
};
