import { range } from '../../support/harness';

export const TABLES = ['ta', 'tb', 'tc'];
export const NUMBERS = ['id', 'a', 'b', 'c', 'd'];
export const ROWS = 2000;

/** Every column holds each number once, so that any search through an index is far cheaper than a scan. */
const rows = range(ROWS, (n) => {
  const [a, b, c, d] = [3, 7, 11, 13].map((step) => ((n * step) % ROWS) + 1);
  return `(${n}, ${a}, ${b}, ${c}, ${d}, 'w${n}')`;
});

const PLAIN = [
  'CREATE INDEX ta_a ON ta (a)',
  'CREATE INDEX ta_bc ON ta (b, c)',
  'CREATE INDEX tb_b ON tb (b)',
  'CREATE INDEX tb_word ON tb (word)',
  'CREATE INDEX tc_ca ON tc (c, a)',
  'CREATE INDEX tc_a ON tc (a)',
];
const EXPRESSIONS = ['CREATE INDEX ta_lower ON ta ((lower(word)))', 'CREATE INDEX tb_sum ON tb ((c + d))'];
const PARTIAL = ['CREATE INDEX tb_a ON tb (a) WHERE d = 7', 'CREATE INDEX tc_b ON tc (b) WHERE b IS NOT NULL'];
const FULL_TEXT = 'CREATE FULLTEXT INDEX tc_word ON tc (word)';

function ownIndexes({ name, dialect }) {
  if (dialect === 'postgres') return [...EXPRESSIONS, ...PARTIAL, 'CREATE INDEX tc_d ON tc USING hash (d)'];
  if (dialect === 'sqlite') return [...EXPRESSIONS, ...PARTIAL];
  return name === 'mysql'
    ? [...EXPRESSIONS, FULL_TEXT, 'CREATE INDEX tb_a ON tb (a) INVISIBLE']
    : [FULL_TEXT, 'CREATE INDEX tb_a ON tb (a) IGNORED'];
}

export const schemaFor = (database) => [
  ...TABLES.flatMap((table) => [
    `CREATE TABLE ${table} (id INT PRIMARY KEY, a INT, b INT, c INT, d INT, word VARCHAR(20))`,
    `INSERT INTO ${table} VALUES ${rows}`,
  ]),
  ...PLAIN,
  ...ownIndexes(database),
  database.dialect === 'mariadb' ? `ANALYZE TABLE ${TABLES}` : 'ANALYZE',
];
