import { type Conversion, storedByMysql, storedByPostgres, storedBySqlite } from './conversions';
import { MYSQL_TEXT, POSTGRES_TEXT, SQLITE_TEXT, type TextFunctions } from './text-functions';

/** What differs between databases, as data. Code outside this table never asks which database it has. */
export interface Dialect {
  readonly name: 'postgres' | 'mysql' | 'sqlite';
  /** A value as text that can be compared with any other such. */
  readonly asText: (sql: string) => string;
  /** Bytes as lower-case hexadecimal digits, and a literal for those. */
  readonly hex: { of(sql: string): string; literal(digits: string): string };
  readonly text: TextFunctions;
  /** The operator by which NULL equals NULL. */
  readonly isSame: string;
  /** A stored time without the digits after the millisecond, where it can have any. */
  readonly toMilliseconds?: (sql: string) => string;

  readonly quote: '"' | '`';
  readonly doubleQuotesAreNames: boolean;
  readonly backticks: boolean;
  readonly squareBracketNames: boolean;
  /** `FROM 'orders'` reads a table. */
  readonly stringsAsNames: boolean;
  readonly backslashEscapes: boolean;
  /** `$q$..$q$`, `E'..'` and `U&".."`. */
  readonly extendedQuoting: boolean;
  /** `#` starts a comment, `--` needs a space after it, and `/*!` holds code. */
  readonly hashComments: boolean;
  readonly nestedComments: boolean;
  readonly placeholders: 'numbered' | 'client' | 'server';
  readonly maxParameters: number;
  readonly tableCase: NameCase;
  readonly columnCase: NameCase;
  readonly cteCase: NameCase;

  /** How `a JOIN b JOIN c ON .. ON ..` and a join without a condition associate. */
  readonly joins: 'nested' | 'nestedOptionalCondition' | 'flat';
  /** Where `*` has the columns that USING joins: first, in its own order or the preserved table's, or in the left table's places. */
  readonly commonColumns: 'asListed' | 'asPreserved' | 'inPlace';
  /** Every CTE sees itself and its siblings, with or without RECURSIVE. */
  readonly ctesAlwaysRecursive: boolean;
  /** Under RECURSIVE a CTE sees itself and the earlier ones. The name of a later one means a table. */
  readonly hidesLaterCtes?: boolean;
  /**
   * `a IN (SELECT b FROM derived)` can lose its comparison, where `b` is computed and `derived` has a semijoin. And a
   * semijoin of several tables loses its WHERE when it is materialised in the ON of an outer join.
   */
  readonly losesSemijoinConditions?: boolean;
  /** Inside the definition of a CTE, those of an enclosing WITH are in sight only some of the time. */
  readonly losesOuterCtes: boolean;
  /** `x IN orders`, and `orders(..)` in FROM, read a table. */
  readonly tableOperands: boolean;
  /** UPDATE and DELETE take a join as their target, and `SET t.c` names a table rather than a field. */
  readonly joinedWrites: boolean;
  /** Whether a subquery may read a table that the statement writes, other than through a copy. */
  readonly readsWrittenTable: 'always' | 'unlessJoinedDelete' | 'never';
  /** A subquery in an UPDATE's SET sees the rows that the statement has written so far. */
  readonly setsRowByRow?: boolean;
  /** After waiting for a row's lock, it tests the row's new version against the rows that the old one was joined to. */
  readonly keepsJoinedRows?: boolean;
  /** A statement that fails spoils its transaction, and all of a text succeeds or fails together. */
  readonly failsWhole?: boolean;
  /** The text in front of a statement that makes the server end it after that long, or sooner by its own setting. */
  readonly timeLimit?: (seconds: number) => string;
  /** The driver can keep a statement prepared on the server. */
  readonly namesStatements?: boolean;
  /** Words that follow a table's name without being its alias. */
  readonly tableSuffixes: ReadonlySet<string>;
  /**
   * Joins a table to one row, up to where the condition follows. If that row must have a column, it gets the name.
   * Missing where a join in brackets is read whole into a copy, while a derived table is looked up by its indexes.
   */
  readonly anchor?: (name: string, anyColumn: string) => string;
  /** A table's rows have a `rowid`, which `*` does not give. */
  readonly hasRowIds?: boolean;
  /** A later assignment sees the result of an earlier one. */
  readonly sequentialAssignments: boolean;
  /** VALUES takes no DEFAULT, so an ORM writes out the column's default instead. */
  readonly inlinesDefaults: boolean;
  /** Its catalog gives a default that is text without the quotes. */
  readonly listsBareDefaults?: boolean;
  /** An output column without an alias is named after its SQL text. */
  readonly namesColumnsByText: boolean;
  /** A computed INT that passes through a temporary table comes out as a BIGINT. */
  readonly widensIntegers?: boolean;
  readonly derivedTablesNeedUniqueNames: boolean;
  readonly nullsSortHigh: boolean;
  /** Without an ORDER BY, a GROUP BY gives the order. */
  readonly groupsInOrder: boolean;
  /** ORDER BY looks at only the start of a long value, though a comparison looks at all of it. */
  readonly sortsByPrefix: boolean;
  /** JSON is sorted as the text that it is, though the driver may parse it. */
  readonly jsonIsText: boolean;
  /** A clause that drops no row, but makes a subquery keep its order and compute each value once. */
  readonly fence?: string;
  /** `(a, b) > (1, 2)` is answered from an index. */
  readonly indexedRowComparison: boolean;
  /** `ONLY t`, `t *`, and any word as a label after AS. */
  readonly postgresGrammar: boolean;
  /** Parameters and CASE branches need a declared type. */
  readonly explicitCasts: boolean;
  readonly asStored: Conversion;
  /** The text around a string that makes it compare byte by byte, where by default it does not. */
  readonly bytewise?: readonly [before: string, after: string];
  /** The text around a string that makes it equal only itself, and sort by its characters' numbers. */
  readonly verbatim: readonly [before: string, after: string];
  /** The text around a time that gives it one spelling, where times are stored as text. */
  readonly timeAsText?: readonly [before: string, after: string];
  /** The text around a string that makes it compare by this collation. */
  readonly collated: (collation: string) => readonly [before: string, after: string];
  /** A condition that holds, and keeps the server from reusing a subquery's answer for a value that only collates alike. */
  readonly uncached?: string;
  /** A comparison converts a value by the type of the column that it comes from, unless it has a `+` in front. */
  readonly hasAffinities?: boolean;
  /** The text before and after one parameter that stands for a whole list. */
  readonly inList: { readonly before: string; readonly after: string; readonly json: boolean };
  /** How bound values become rows to select from: as an array for each column, as one JSON text, or not at all. */
  readonly boundRows?: 'arrays' | 'json';
  /** Expressions that give a value without loss: as it is, as text and, where that differs, as a double. */
  readonly exactForms: (sql: string) => string[];
  /** The time by the database's clock, with that many digits after the second. */
  readonly now: (digits: number) => string;
  /** A condition that aborts the statement when evaluated. The label shows in the error. */
  readonly abort: (label: string) => string;
}

export type NameCase = 'exact' | 'insensitive' | 'asciiInsensitive' | 'lowerUnlessQuoted';

const byCollation: Dialect['collated'] = (name) => ['((', `) COLLATE ${name})`];

const HEX: Dialect['hex'] = { of: (sql) => `lower(hex(${sql}))`, literal: (digits) => `X'${digits}'` };

export const POSTGRES: Dialect = {
  name: 'postgres',
  asText: (sql) => `CAST(${sql} AS text) COLLATE "C"`,
  hex: { of: (sql) => `encode(${sql}, 'hex')`, literal: (digits) => `decode('${digits}', 'hex')` },
  text: POSTGRES_TEXT,
  isSame: 'IS NOT DISTINCT FROM',
  toMilliseconds: (sql) => `date_trunc('milliseconds', ${sql})`,
  quote: '"',
  doubleQuotesAreNames: true,
  backticks: false,
  squareBracketNames: false,
  stringsAsNames: false,
  backslashEscapes: false,
  extendedQuoting: true,
  hashComments: false,
  nestedComments: true,
  placeholders: 'numbered',
  maxParameters: 65_535,
  tableCase: 'lowerUnlessQuoted',
  columnCase: 'lowerUnlessQuoted',
  cteCase: 'lowerUnlessQuoted',
  joins: 'nested',
  commonColumns: 'asListed',
  ctesAlwaysRecursive: false,
  losesOuterCtes: false,
  tableOperands: false,
  joinedWrites: false,
  readsWrittenTable: 'always',
  tableSuffixes: new Set(['TABLESAMPLE', 'WITH']),
  anchor: (name) => `JOIN (SELECT) ${name} ON`,
  sequentialAssignments: false,
  inlinesDefaults: false,
  namesColumnsByText: false,
  derivedTablesNeedUniqueNames: false,
  nullsSortHigh: true,
  groupsInOrder: false,
  sortsByPrefix: false,
  jsonIsText: false,
  indexedRowComparison: true,
  postgresGrammar: true,
  explicitCasts: true,
  asStored: storedByPostgres,
  verbatim: ['(CAST(', ' AS text) COLLATE "C")'],
  collated: byCollation,
  inList: { before: ' = ANY(', after: ')', json: false },
  boundRows: 'arrays',
  keepsJoinedRows: true,
  failsWhole: true,
  namesStatements: true,
  // The text form is exact for every type, and a parameter is read back in the column's type.
  exactForms: (sql) => [`CAST(${sql} AS text)`, `CAST(${sql} AS text)`],
  now: () => 'CURRENT_TIMESTAMP',
  // random() keeps the planner from folding the cast. A subquery would too, but one in each row takes square time.
  abort: (label) => `CAST('${label} ' || random() AS boolean)`,
};

const AS_BYTES = ['CAST(CONVERT(', ' USING utf8mb4) AS BINARY)'] as const;

export const MYSQL: Dialect = {
  name: 'mysql',
  asText: (sql) => `CAST(${sql} AS CHAR)`,
  hex: HEX,
  text: MYSQL_TEXT,
  isSame: '<=>',
  toMilliseconds: (sql) => `(${sql} - INTERVAL MICROSECOND(${sql}) % 1000 MICROSECOND)`,
  quote: '`',
  doubleQuotesAreNames: false,
  backticks: true,
  squareBracketNames: false,
  stringsAsNames: false,
  backslashEscapes: true,
  extendedQuoting: false,
  hashComments: true,
  nestedComments: false,
  placeholders: 'client',
  maxParameters: Infinity,
  tableCase: 'exact',
  columnCase: 'insensitive',
  cteCase: 'insensitive',
  joins: 'nestedOptionalCondition',
  commonColumns: 'asPreserved',
  ctesAlwaysRecursive: false,
  losesOuterCtes: true,
  tableOperands: false,
  joinedWrites: true,
  readsWrittenTable: 'never',
  tableSuffixes: new Set(['USE', 'FORCE', 'IGNORE', 'PARTITION', 'FOR', 'WITH']),
  // Read first, that row would have the server sort through a temporary table, which widens the types of integers.
  anchor: (name) => `STRAIGHT_JOIN (SELECT 1 AS ${name}) ${name} ON`,
  sequentialAssignments: true,
  inlinesDefaults: false,
  namesColumnsByText: true,
  widensIntegers: true,
  derivedTablesNeedUniqueNames: true,
  fence: 'LIMIT 18446744073709551615',
  nullsSortHigh: false,
  groupsInOrder: true,
  sortsByPrefix: true,
  jsonIsText: false,
  indexedRowComparison: false,
  postgresGrammar: false,
  explicitCasts: false,
  asStored: storedByMysql,
  collated: (name) => ['(CONVERT(', ` USING ${name.split('_')[0]}) COLLATE ${name})`],
  uncached: 'RAND() >= 0',
  bytewise: AS_BYTES,
  verbatim: AS_BYTES,
  inList: { before: ' IN (', after: ')', json: false },
  // The double goes as text, since older mysql2 rounds its last digits. Without a length the server cuts a long one.
  exactForms: (sql) => [sql, `CAST(${sql} AS CHAR)`, `CAST((${sql}) + 0e0 AS CHAR(40))`],
  now: (digits) => `CURRENT_TIMESTAMP(${digits})`,
  // The error for an overflow quotes its expression. RAND() keeps the server from computing it ahead of time.
  abort: (label) => `~0 + LENGTH(CONCAT('${label}', RAND()))`,
};

/** As text, MySQL cuts a computed double to the width of its type. As JSON it does not. */
export const mysqlExactForms: Dialect['exactForms'] = (sql) => [
  sql,
  `CAST(${sql} AS CHAR)`,
  `CAST(CAST((${sql}) + 0e0 AS JSON) AS CHAR)`,
];

/** MariaDB would buffer the join to a row that it cannot look up by a key, and then sort a page's whole table. */
export const mariadbAnchor: Dialect['anchor'] = (name, column) =>
  `STRAIGHT_JOIN (SELECT 1 AS ${name} UNION SELECT 2) ${name} ON ${name}.${name} = (${column} <=> ${column}) AND`;

export const mariadbTimeLimit: Dialect['timeLimit'] = (seconds) =>
  `SET STATEMENT max_statement_time = LEAST(${seconds}, IF(@@max_statement_time, @@max_statement_time, ${seconds})) FOR `;

export const SQLITE: Dialect = {
  name: 'sqlite',
  asText: (sql) => `CAST(${sql} AS TEXT)`,
  hex: HEX,
  text: SQLITE_TEXT,
  isSame: 'IS',
  quote: '"',
  doubleQuotesAreNames: true,
  backticks: true,
  squareBracketNames: true,
  stringsAsNames: true,
  backslashEscapes: false,
  extendedQuoting: false,
  hashComments: false,
  nestedComments: false,
  placeholders: 'server',
  maxParameters: 32_766,
  tableCase: 'asciiInsensitive',
  columnCase: 'asciiInsensitive',
  cteCase: 'asciiInsensitive',
  joins: 'flat',
  commonColumns: 'inPlace',
  ctesAlwaysRecursive: true,
  losesOuterCtes: false,
  tableOperands: true,
  joinedWrites: false,
  readsWrittenTable: 'always',
  tableSuffixes: new Set(['INDEXED', 'NOT']),
  hasRowIds: true,
  setsRowByRow: true,
  sequentialAssignments: false,
  inlinesDefaults: true,
  namesColumnsByText: true,
  derivedTablesNeedUniqueNames: false,
  fence: 'LIMIT -1 OFFSET 0',
  nullsSortHigh: false,
  groupsInOrder: true,
  sortsByPrefix: false,
  jsonIsText: false,
  indexedRowComparison: true,
  postgresGrammar: false,
  explicitCasts: false,
  asStored: storedBySqlite,
  verbatim: byCollation('BINARY'),
  timeAsText: ["strftime('%Y-%m-%d %H:%M:%f', ", ')'],
  collated: byCollation,
  hasAffinities: true,
  inList: { before: ' IN (SELECT value FROM json_each(', after: '))', json: true },
  boundRows: 'json',
  exactForms: (sql) => [sql, `CAST(${sql} AS text)`],
  now: () => "strftime('%Y-%m-%d %H:%M:%f', 'now')",
  abort: (label) => `json_extract('{}', '${label}')`,
};
