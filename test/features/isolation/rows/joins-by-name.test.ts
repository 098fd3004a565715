import { beforeAll, describe, expect, it } from 'vitest';
import { databases } from '../../../support/databases';
import { expectRefusal, useDatabase } from '../../../support/harness';

const JOINED = 'item LEFT JOIN stock s USING (sku)';
const STOCK = 'sku INT PRIMARY KEY, n INT, note VARCHAR(20), tenant_id INT';
const SCHEMAS = {
  postgres: [`CREATE TABLE stock (${STOCK})`],
  mariadb: [
    `CREATE TABLE stock (${STOCK}, secret INT INVISIBLE DEFAULT 3, KEY by_n (n), FULLTEXT (note))`,
    'CREATE TABLE parted (sku INT PRIMARY KEY, tenant_id INT) PARTITION BY HASH (sku) PARTITIONS 2',
    'INSERT INTO parted VALUES (1, 1), (4, 1)',
  ],
  sqlite: [
    `CREATE TABLE stock (${STOCK})`,
    'CREATE INDEX by_n ON stock (n)',
    'CREATE TABLE numbered (sku INTEGER PRIMARY KEY, tenant_id INT)',
    'INSERT INTO numbered VALUES (1, 1)',
  ],
};

/** What a derived table would take away, and the dialects or databases that have it. */
const READS = [
  ['types', `SELECT kind, MAX(n) AS top, MIN(s.sku) AS low FROM ${JOINED} GROUP BY kind ORDER BY 1`],
  ['the columns of a *', 'SELECT * FROM stock RIGHT JOIN item USING (sku) ORDER BY sku'],
  ['the order of a * in a union', `SELECT * FROM ${JOINED} UNION ALL SELECT 9, 8, 1, 6, 'x', 1 ORDER BY 1`],
  [
    'a locking * over a CTE',
    'WITH w AS (SELECT sku FROM item) SELECT * FROM w LEFT JOIN stock USING (sku) ORDER BY sku FOR UPDATE',
    'mariadb',
  ],
  [
    'a * over a CTE',
    'WITH w AS (SELECT sku, kind + 1 AS k FROM item) SELECT * FROM w LEFT JOIN stock USING (sku) ORDER BY sku',
  ],
  ['what a key determines', `SELECT s.sku, s.n FROM ${JOINED} GROUP BY s.sku ORDER BY 1`],
  [
    'system columns',
    `SELECT s.tableoid::regclass::text AS t, s.ctid::text, s.xmax::text FROM ${JOINED} ORDER BY sku`,
    'postgres',
  ],
  [
    'system columns in a full join',
    'SELECT item.ctid::text AS a, stock.ctid::text AS b FROM item FULL JOIN stock USING (sku) ORDER BY sku',
    'postgres',
  ],
  ["a row's type", `SELECT pg_typeof(s)::text AS t, s::text FROM ${JOINED} ORDER BY sku`, 'postgres'],
  [
    'a key under column aliases',
    'SELECT a, b, s.ctid::text FROM stock s (a, b, c, d) GROUP BY a, s.ctid ORDER BY 1',
    'postgres',
  ],
  ['a sample', 'SELECT n FROM item LEFT JOIN ONLY stock TABLESAMPLE SYSTEM (100) USING (sku) ORDER BY sku', 'postgres'],
  ['an invisible column', `SELECT *, s.secret FROM (SELECT 1 AS sku) one LEFT JOIN stock s USING (sku)`, 'mariadb'],
  ['a full-text index', `SELECT sku FROM ${JOINED} WHERE MATCH (s.note) AGAINST ('anvil' IN BOOLEAN MODE)`, 'mariadb'],
  ['a hint', 'SELECT n FROM item LEFT JOIN stock FORCE INDEX (by_n) USING (sku) ORDER BY sku', 'mariadb'],
  [
    'a partition',
    'SELECT parted.sku FROM item LEFT JOIN parted PARTITION (p1) USING (sku) ORDER BY item.sku',
    'mariadb',
  ],
  ['a rowid', `SELECT s.rowid, s.oid + 0 FROM ${JOINED} ORDER BY sku`, 'sqlite'],
  [
    'a rowid that a column stands for',
    'SELECT numbered.rowid FROM item FULL JOIN numbered USING (sku) ORDER BY item.sku',
    'sqlite',
  ],
  ['an index that is named', 'SELECT n FROM item LEFT JOIN stock INDEXED BY by_n USING (sku) WHERE n > 0', 'sqlite'],
];

describe.each(databases)('a join by name on $name', (database) => {
  const { dialect } = database;
  const t = useDatabase(database, {
    schema: [
      'CREATE TABLE item (sku INT PRIMARY KEY, kind INT, tenant_id INT)',
      ...SCHEMAS[dialect],
      'INSERT INTO item VALUES (1, 1, 1), (2, 1, 1), (4, 2, 1)',
      "INSERT INTO stock (sku, n, note, tenant_id) VALUES (4, 6, 'rope', 1), (1, 5, 'anvil', 1)",
    ],
  });
  const reads = READS.filter(([, , only = dialect]) => only === dialect);
  const plain = new Map();
  const mine = (sql) => t.as(1, () => t.query(sql));

  beforeAll(async () => {
    for (const [, sql] of reads) plain.set(sql, await t.query(sql).catch((error) => error.message));
    await t.query("INSERT INTO stock (sku, n, note, tenant_id) VALUES (2, 99, 'anvil', 2), (7, 99, 'anvil', 2)");
    await t.use({ tenant: true });
  });

  it.each(reads)('keeps %s', async (_name, sql) => {
    expect(plain.get(sql)).toBeInstanceOf(Array);
    expect(JSON.stringify(await mine(sql))).toBe(JSON.stringify(plain.get(sql)));
  });

  it.runIf(dialect === 'mariadb').each([
    ['FOR UPDATE', `SELECT n FROM ${JOINED} WHERE item.sku = 1 FOR UPDATE`],
    ['a shared lock and a *', 'SELECT * FROM stock RIGHT JOIN item USING (sku) WHERE item.sku = 1 LOCK IN SHARE MODE'],
  ])('locks the joined row under %s', async (_name, sql) => {
    const lock = () => t.raw('SELECT n FROM stock WHERE sku = 1 FOR UPDATE NOWAIT');
    await t.as(1, () =>
      t.dataSource.transaction(async (manager) => {
        await manager.query(sql);
        await expect(lock()).rejects.toThrow(/lock/i);
      }),
    );
    expect(await lock()).toEqual([{ n: 5 }]);
  });

  it.runIf(dialect === 'mariadb')('writes to the joined table, and to no hidden row of it', async () => {
    await mine(`UPDATE ${JOINED} SET s.note = 'seen' WHERE item.kind = 1`);
    expect(await t.column("SELECT sku FROM stock WHERE note = 'seen'")).toEqual([1]);
  });

  it.skipIf(dialect === 'postgres')('refuses what has no exact form, and says what to write', async () => {
    const sql =
      dialect === 'sqlite'
        ? `SELECT *, s.rowid FROM ${JOINED}`
        : 'WITH w AS (SELECT sku, 1 + 1 FROM item) SELECT * FROM w LEFT JOIN stock USING (sku) FOR UPDATE';
    await expectRefusal(mine(sql), 'UNSAFE_STATEMENT', /List the columns, or join with ON/);
  });
});
