import { beforeEach, describe, expect, it } from 'vitest';
import { databases, describeOn, named } from '../../support/databases';
import { expectRefusal, range, useDatabase } from '../../support/harness';

const TABLES = [
  'CREATE TABLE item (id INT PRIMARY KEY, box_id INT, qty INT, tenant_id INT)',
  'CREATE TABLE box (id INT PRIMARY KEY, qty INT DEFAULT 7, tenant_id INT)',
  'CREATE TABLE pair (id INT, qty INT, tenant_id INT)',
  'CREATE TABLE wide (id INT, qty INT, tenant_id INT, note VARCHAR(9))',
];
const POSTGRES_EXTRAS = [
  "CREATE FUNCTION label(public.box) RETURNS text STRICT LANGUAGE sql AS $$SELECT 'box ' || COALESCE($1.id, 0)$$",
  "CREATE FUNCTION label(item) RETURNS text STRICT LANGUAGE sql AS $$SELECT 'item'$$",
  'CREATE FUNCTION twice(int) RETURNS SETOF int LANGUAGE sql AS $$VALUES ($1), ($1)$$',
  'CREATE SCHEMA old',
  'CREATE TABLE old.box (id INT, qty INT, tenant_id INT)',
  'INSERT INTO old.box VALUES (1, 50, 1), (2, 60, 2)',
  'CREATE DOMAIN code AS varchar(2)',
  'CREATE TABLE coded (code code, tenant_id INT)',
];

describe.each(databases)('valid SQL on $name', (database) => {
  const { dialect } = database;
  const t = useDatabase(database, { schema: [...TABLES, ...(dialect === 'postgres' ? POSTGRES_EXTRAS : [])] });
  const only = (cases) => [...(cases.all ?? []), ...(cases[dialect] ?? [])];
  const schema = () => ({ postgres: 'public', sqlite: 'main' })[dialect] ?? t.dataSource.driver.database;
  const mine = (sql, parameters?) => t.as(1, () => t.dataSource.query(sql.replaceAll('SCHEMA', schema()), parameters));
  const rows = async (table) =>
    (await t.raw(`SELECT id, qty, tenant_id FROM ${table} ORDER BY id`))
      .map((row) => Object.values(row).join(':'))
      .join(' ');

  beforeEach(async () => {
    await t.use({ tenant: true, tableNames: { crate: () => 'box' } });
    await t.empty('item', 'box', 'pair', 'wide');
    await t.raw('INSERT INTO item VALUES (1, 1, 5, 1), (2, 1, 6, 1), (3, 2, 4, 1), (4, 3, 8, 2)');
    await t.raw('INSERT INTO box VALUES (1, 0, 1), (3, 0, 2)');
  });

  describe('a write joined to a list', () => {
    const list = '(SELECT 1 AS id UNION ALL SELECT 4) v';

    it.each(
      only({
        postgres: [
          'UPDATE item SET qty = v.qty FROM (VALUES (1, 9), (4, 9)) v (id, qty) WHERE item.id = v.id',
          'UPDATE item i SET qty = 9 FROM unnest(ARRAY[1, 4]) v (id) WHERE (v.id) IN (i.id)',
        ],
        mariadb: [
          `UPDATE item i JOIN ${list} ON i.id = v.id SET i.qty = 9`,
          `UPDATE item JOIN ${list} USING (id) SET qty = 9`,
          "UPDATE item i, JSON_TABLE('[1,4]', '$[*]' COLUMNS (id INT PATH '$')) v SET qty = 9 WHERE i.id = v.id",
        ],
        sqlite: [`UPDATE item SET qty = 9 FROM ${list} WHERE item.id = v.id`],
      }),
    )('runs %s', async (sql) => {
      await mine(sql);
      expect(await rows('item')).toBe('1:9:1 2:6:1 3:4:1 4:8:2');
    });

    it.runIf(dialect !== 'sqlite')('runs DELETE with USING', async () => {
      await mine(`DELETE FROM item USING ${dialect === 'mariadb' ? 'item, ' : ''}${list} WHERE item.id = v.id`);
      expect(await rows('item')).toBe('2:6:1 3:4:1 4:8:2');
    });

    it.each(['item.id = item.id', 'qty = item.qty', 'v.id = v.id', 'qty = 1 OR item.qty <> 1'])(
      'refuses %s',
      async (where) => {
        const joined = dialect === 'mariadb' ? `item, ${list} SET qty = 9` : `item SET qty = 9 FROM ${list}`;
        await expectRefusal(mine(`UPDATE ${joined} WHERE ${where}`), 'FULL_TABLE_WRITE');
      },
    );
  });

  describe('INSERT .. SELECT that lists the tenant', () => {
    const into = 'INSERT INTO box (id, qty, tenant_id)';
    const totals = 'SELECT box_id, SUM(qty) AS total, tenant_id FROM item GROUP BY box_id, tenant_id';
    const upsert = 'ON DUPLICATE KEY UPDATE';

    it.each(
      only({
        all: [
          [
            `${into} SELECT id + 10, qty, tenant_id FROM item GROUP BY id, qty, tenant_id HAVING tenant_id = 1 AND id = 1`,
            '1:0:1 3:0:2 11:5:1',
          ],
          [`${into} SELECT 8, 8, NULL UNION ALL SELECT 9, 9, 1`, '1:0:1 3:0:2 8:8:1 9:9:1'],
          [`${into} SELECT id + 10, qty, tenant_id FROM item ORDER BY qty LIMIT 1`, '1:0:1 3:0:2 13:4:1'],
        ],
        mariadb: [
          [`${into} SELECT * FROM (${totals}) s ${upsert} qty = s.total`, '1:11:1 2:4:1 3:0:2'],
          [`${into} SELECT * FROM (${totals}) s ${upsert} qty = total + qty + total`, '1:22:1 2:4:1 3:0:2'],
          [`${into} WITH s AS (${totals}) SELECT * FROM s ${upsert} qty = total`, '1:11:1 2:4:1 3:0:2'],
          [`${into} SELECT * FROM (${totals}) box ${upsert} qty = box.total`, '1:11:1 2:4:1 3:0:2'],
          [
            `${into} SELECT * FROM (${totals}) s ${upsert} qty = (SELECT MAX(qty) FROM item WHERE box_id = s.box_id)`,
            '1:6:1 2:4:1 3:0:2',
          ],
          [
            `INSERT INTO box SELECT * FROM (SELECT ? AS i, ? AS q, ? AS t) s ${upsert} qty = s.q, tenant_id = s.t`,
            '1:8:1 3:0:2',
            [1, 8, 1],
          ],
          [
            `${into} SELECT box_id, 0, tenant_id FROM item i ORDER BY i.id DESC ${upsert} qty = i.qty`,
            '1:5:1 2:0:1 3:0:2',
          ],
          [
            `${into} SELECT DISTINCT box_id, box_id, tenant_id FROM item i ${upsert} qty = i.box_id + 1`,
            '1:2:1 2:2:1 3:0:2',
          ],
          [
            `${into} SELECT id, qty, tenant_id FROM item WHERE id = 1 ORDER BY id FOR UPDATE ${upsert} qty = VALUES(qty) + box_id`,
            '1:6:1 3:0:2',
          ],
          [
            `INSERT INTO pair SELECT id, qty, tenant_id FROM crate ORDER BY id ${upsert} qty = crate.qty`,
            '1:0:1 3:0:2',
          ],
          [
            `INSERT INTO box (id) SELECT id FROM pair RIGHT JOIN item USING (id) WHERE id = 1 ${upsert} box.qty = COALESCE(SCHEMA.pair.qty, 4)`,
            '1:4:1 3:0:2',
          ],
          [
            `${into} SELECT id, 0, 1 FROM pair RIGHT JOIN item USING (id) WHERE id = 1 ORDER BY id ${upsert} box.qty = COALESCE(SCHEMA.pair.qty, 4)`,
            '1:4:1 3:0:2',
          ],
          [
            `${into} (SELECT 8, 1, 1) UNION ALL (SELECT 8, 2, 1) ORDER BY 2 DESC ${upsert} qty = VALUES(qty)`,
            '1:0:1 3:0:2 8:1:1',
          ],
          [
            `${into} SELECT * FROM (SELECT 1 AS i, 2 AS q, 1 AS t) s ${upsert} qty = (SELECT s.q + COUNT(*) FROM item)`,
            '1:5:1 3:0:2',
          ],
        ],
        postgres: [
          [`${into} SELECT id + 10, $1, tenant_id FROM item WHERE qty > $1 ORDER BY id`, '1:0:1 3:0:2 12:5:1', [5]],
          [
            `${into} SELECT DISTINCT $1, '3', $2 FROM item WHERE qty < $1 AND tenant_id = $2`,
            '1:0:1 3:0:2 9:3:1',
            [9, 1],
          ],
          [`${into} SELECT s.*, $1 FROM (SELECT 8, 8) s WHERE 1 = $1`, '1:0:1 3:0:2 8:8:1', [1]],
          [`${into} VALUES (unnest($1::int[]), $2, unnest($3::int[]))`, '1:0:1 3:0:2 8:2:1 9:2:1', [[8, 9], 2, [1]]],
          ['INSERT INTO box VALUES (generate_series(8, 9), DEFAULT, twice(1))', '1:0:1 3:0:2 8:7:1 9:7:1'],
          [`${into} VALUES (generate_series(8, 9), DEFAULT, twice(1)) RETURNING id`, '1:0:1 3:0:2 8:7:1 9:7:1'],
          [`${into} SELECT generate_series(8, 9), 1, public.twice(1)`, '1:0:1 3:0:2 8:1:1 9:1:1'],
        ],
        sqlite: [
          [`${into} SELECT id + 10, qty, box_id AS owner FROM item WHERE owner = 1 AND id > 1`, '1:0:1 3:0:2 12:6:1'],
          [
            `WITH s AS (${totals}) ${into} SELECT * FROM s WHERE true ON CONFLICT (id) DO UPDATE SET qty = excluded.qty`,
            '1:11:1 2:4:1 3:0:2',
          ],
        ],
      }).map(([sql, left, parameters]) => ({ sql, left, parameters })),
    )('runs $sql', async ({ sql, left, parameters }) => {
      await mine(sql, parameters);
      expect(await rows('box')).toBe(left);
    });

    it.each(
      only({
        all: [
          `${into} SELECT id + 10, qty, box_id FROM item ORDER BY id`,
          `${into} SELECT DISTINCT 9, 9, '2' FROM item`,
        ],
        mariadb: [`${into} SELECT * FROM (SELECT 1 AS i, 2 AS q, 1 AS t) s ${upsert} tenant_id = s.q`],
        postgres: [`${into} VALUES (generate_series(8, 9), 1, unnest(ARRAY[1, 2]))`],
      }),
    )('writes nothing for %s', async (sql) => {
      await expectRefusal(mine(sql), 'TENANT_VIOLATION');
      expect(await rows('box')).toBe('1:0:1 3:0:2');
    });

    it.runIf(dialect === 'postgres')('fills the first columns from a narrower source', async () => {
      await mine('INSERT INTO wide SELECT * FROM box');
      expect(await rows('wide')).toBe('1:0:1');
    });

    it.runIf(dialect === 'postgres')('does not cut a value to fit a domain', () =>
      expect(mine("INSERT INTO coded SELECT DISTINCT 'abc' || id, tenant_id FROM item")).rejects.toThrow(/too long/),
    );

    it.runIf(dialect === 'mariadb').each([
      ['(id, qty) VALUES (1, 2) AS new (a, b)', '(1, 2, ?) AS new (a, b, data_guard_1) ON'],
      ['SET id = 1, qty = 2 AS new (a, b)', 'qty = 2, `tenant_id` = ? AS new (a, b, data_guard_1) ON'],
      ['VALUES (1, 2, 1) AS new (a, b, c)', 'AS new (a, b, c) ON'],
    ])("gives an added column an alias in MySQL's %s", (rest, expected) => {
      expect(t.as(1, () => t.guard.explain(`INSERT INTO box ${rest} ${upsert} qty = b`)).sql).toContain(expected);
    });
  });

  describe('names of a renamed or swapped table', () => {
    const outer = 'item LEFT JOIN SCHEMA.box USING (id) WHERE id IN (1, 3) ORDER BY item.id';

    it.each(
      only({
        all: [
          ['SELECT SCHEMA.crate.id FROM SCHEMA.crate', [{ id: 1 }]],
          ['SELECT crate.id FROM crate WHERE NOT EXISTS (SELECT 1 FROM box WHERE box.id = crate.id + 2)', [{ id: 1 }]],
          ['SELECT crate.id FROM crate JOIN box ON box.id = crate.id', [{ id: 1 }]],
          [`SELECT SCHEMA.box.qty FROM ${outer}`, [{ qty: 0 }, { qty: null }]],
          [`SELECT (SELECT SCHEMA.box.id FROM (SELECT 5 AS n) box) AS n FROM ${outer}`, [{ n: 1 }, { n: null }]],
        ],
        mariadb: [
          ['SELECT SCHEMA.crate.* FROM crate', [{ id: 1, qty: 0, tenant_id: 1 }]],
          [`SELECT SCHEMA.box.* FROM ${outer} LIMIT 1`, [{ id: 1, qty: 0, tenant_id: 1 }]],
          ['SELECT MAX(crate.id) FROM crate', [{ 'MAX(crate.id)': 1 }]],
        ],
        sqlite: [[`SELECT main.box.id + 1 FROM ${outer} LIMIT 1`, [{ 'main.box.id + 1': 2 }]]],
        postgres: [
          ['SELECT row_to_json(crate) AS r, (crate).id FROM crate', [{ r: { id: 1, qty: 0, tenant_id: 1 }, id: 1 }]],
          ['SELECT crate FROM crate', [{ crate: '(1,0,1)' }]],
          ['UPDATE crate SET qty = 1 WHERE id < 9 RETURNING label(crate)', [[{ label: 'box 1' }], 1]],
          [
            'INSERT INTO crate (id) VALUES (1) ON CONFLICT (id) DO UPDATE SET qty = crate.qty RETURNING label(crate)',
            [{ label: 'box 1' }],
          ],
          [
            `SELECT label(box), label(public.box.*) AS b FROM ${outer}`,
            [
              { label: 'box 1', b: 'box 1' },
              { label: null, b: null },
            ],
          ],
          [
            'SELECT label(b) FROM item FULL JOIN crate b USING (id) ORDER BY id LIMIT 2',
            [{ label: 'box 1' }, { label: null }],
          ],
          ['SELECT abs(qty) FROM box qty FULL JOIN (SELECT 1 AS id) v USING (id)', [{ abs: 0 }]],
          [
            'SELECT public.box.id, old.box.qty FROM public.box FULL JOIN old.box ON public.box.id = old.box.id',
            [{ id: 1, qty: 50 }],
          ],
        ],
      }),
    )('resolves them in %s', async (sql, expected) => expect(await mine(sql)).toEqual(expected));

    it('refuses a CTE that would hide the physical table', () =>
      expectRefusal(mine('WITH box AS (SELECT 5 AS id) SELECT id FROM crate'), 'INVALID_TABLE_NAME'));
  });

  it.each([
    'ALTER TABLE box ADD note INT',
    'DROP TABLE box',
    'DROP TABLE box CASCADE',
    'CREATE VIEW v AS SELECT id FROM box',
    "COMMENT ON TABLE box IS 'x'",
  ])('says where %s belongs', (sql) =>
    expectRefusal(mine(sql), sql.endsWith('CASCADE') ? 'UNSAFE_STATEMENT' : 'SQL_NOT_UNDERSTOOD', /DDL.*migration/),
  );
});

describeOn(named('postgres', 'better-sqlite3'))('the limit on parameters on $name', (database) => {
  const limit = database.dialect === 'postgres' ? 65_535 : 32_766;
  const t = useDatabase(database, { schema: ['CREATE TABLE cell (n INT, tenant_id INT)'] });
  const insert = (count) =>
    t.as(1, () => t.query(`INSERT INTO cell (n) VALUES ${range(count, () => '(?)')}`, range(count)));

  beforeEach(() => t.use({ tenant: true }));

  it('adds one parameter for all rows, and refuses a statement without room for it', async () => {
    await expectRefusal(insert(limit), 'SQL_TOO_COMPLEX', /at least 1 fewer/);
    await insert(limit - 1);
    expect((await t.column('SELECT COUNT(*) FROM cell WHERE tenant_id = 1')).map(Number)).toEqual([limit - 1]);
  });

  it('counts a repeated parameter once', async () => {
    const marks = range(limit, () => '$1').join();
    const values = database.dialect === 'postgres' ? [0] : [{ 1: 0 }];
    expect(await t.as(1, () => t.dataSource.query(`SELECT n FROM cell WHERE n IN (${marks})`, values))).toEqual([]);
  });
});
