import { DataScope, SkipTenant } from 'nestjs-data-guard';
import { describe, expect, it } from 'vitest';
import { databases, describeOn, named } from '../../../support/databases';
import { expectRefusal, range, under } from '../../../support/harness';
import { key, LEDGER, useTables } from './ledger';

describe.each(databases)('checked references on $name', (database) => {
  const t = useTables(database, LEDGER, { tenant: true, foreignKeys: true }, [
    'CREATE VIEW bills AS SELECT * FROM invoice',
  ]);
  const on = (dialect) => database.dialect === dialect;
  const run = (sql, parameters?) => t.as(1, () => t.query(sql, parameters));
  const upsert = (changes) =>
    on('mariadb')
      ? `ON DUPLICATE KEY UPDATE ${changes.replace(/excluded\.(\w+)/g, 'VALUES($1)')}`
      : `ON CONFLICT (id) DO UPDATE SET ${changes}`;
  const skipping = (insert) =>
    on('mariadb') ? insert.replace('INSERT', 'INSERT IGNORE') : `${insert} ON CONFLICT DO NOTHING`;

  // Each writes line 5 with the invoice that § stands for.
  const WRITES = [
    'INSERT INTO line VALUES (5, §, 0)',
    "INSERT INTO line (invoice_id, id) VALUES (1, 4), ('§', 5), (2, 6)",
    'INSERT INTO line VALUES (4, 1, 0), (5, § + 0, 0)',
    'INSERT INTO line VALUES (5, ABS(-§), 0)',
    'INSERT INTO line VALUES (5, (SELECT MAX(id) - 2 + § FROM customer), 0)',
    'INSERT INTO line SELECT 5, §, 0',
    'INSERT INTO line SELECT 5, id - 1 + §, 0 FROM customer WHERE id = 1',
    'INSERT INTO line SELECT 5, MIN(id) - 1 + §, 0 FROM customer',
    'INSERT INTO line SELECT 3 + id, ROW_NUMBER() OVER (ORDER BY id) - 1 + §, 0 FROM customer WHERE id = 2',
    'INSERT INTO line SELECT 4, 1, 0 UNION ALL SELECT 5, §, 0',
    'INSERT INTO line SELECT * FROM (SELECT 5 AS id, § AS invoice_id, 0 AS qty) given',
    'UPDATE line SET id = 5, invoice_id = § WHERE id = 2',
    'UPDATE line SET invoice_id = id - 2 + §, id = 5 WHERE id = 2',
    skipping('INSERT INTO line VALUES (1, 1, 0), (5, §, 0)'),
    `INSERT INTO line VALUES (5, §, 0) ${upsert('invoice_id = excluded.invoice_id')}`,
    `INSERT INTO line VALUES (2, 1, §) ${upsert('invoice_id = excluded.qty, id = 5')}`,
    `INSERT INTO line VALUES (2, 1, 0) ${upsert('invoice_id = §, id = 5')}`,
    ...(on('mariadb')
      ? [
          'INSERT INTO line SET id = 5, invoice_id = id - 5 + §',
          'UPDATE line l JOIN customer c ON c.id = 1 SET l.invoice_id = c.id - 1 + §, l.id = 5 WHERE l.id = 2',
        ]
      : []),
    ...(on('sqlite') || database.name === 'mysql'
      ? []
      : ['INSERT INTO line VALUES (4, 1, 0), (5, §, 0) LIMIT 1 OFFSET 1']),
  ];

  it.each(WRITES)('%s takes a visible row, and fails alike for a hidden and a missing one', async (template) => {
    await t.raw('DELETE FROM contact');
    const [hidden, missing] = [await t.refuses(template.replace('§', 20)), await t.refuses(template.replace('§', 77))];
    expect([hidden.message, hidden.statusCode]).toEqual([missing.message, 403]);
    await run(template.replace('§', 2));
    expect(await t.column('SELECT invoice_id FROM line WHERE id = 5')).toEqual([2]);
  });

  it('checks the values of each call, not those that the plan was made with', async () => {
    const sql = 'INSERT INTO line VALUES (?, ?, 0), (?, ?, 0)';
    await run(sql, [3, 1, 4, '1']);
    for (const id of [20, '20', 77, null]) await t.refuses(sql, [5, 1, 6, id]);
    await t.refuses(sql, [5, 1, 6, 1], 'REFERENCE_VIOLATION', 2);
  });

  it('checks 3,000 rows with a few parameters', async () => {
    const insert = (last) =>
      `INSERT INTO line VALUES ${range(3000, (n) => `(${100 + n}, ${n < 3000 ? 1 + (n % 2) : last}, 0)`)}`;
    await t.refuses(insert(20));
    expect(t.as(1, () => t.guard.explain(insert(1))).parameters.length).toBeLessThan(5);
    await run(insert(1));
    expect(await t.seen(1, 'SELECT COUNT(*) FROM line')).toEqual([3002]);
  });

  it('holds on a table that has the column, where NULL and a key that keeps its value pass', async () => {
    await t.refuses('INSERT INTO invoice (id, customer_id) VALUES (5, 20)');
    await t.refuses('UPDATE invoice SET customer_id = 20');
    await run('UPDATE invoice SET customer_id = ? WHERE id = 2', [20]);
    await run('UPDATE invoice SET customer_id = customer_id + 0');
    await run('UPDATE invoice SET customer_id = 20 WHERE id = 77');
    await run('INSERT INTO invoice (id, customer_id) VALUES (5, ?), (6, NULL), (7, NULLIF(1, 1))', [null]);
    await run('UPDATE invoice SET customer_id = ? WHERE id = 1', [null]);
    expect(await t.column('SELECT customer_id FROM invoice ORDER BY id')).toEqual([null, 20, null, null, null, 20]);
  });

  it('refuses a new row without an owner, and lets a row lose its own', async () => {
    for (const sql of [
      'INSERT INTO line (id) VALUES (5)',
      'INSERT INTO line VALUES (4, 1, 0), (5, NULL, 0)',
      'INSERT INTO line VALUES (5, NULLIF(1, 1), 0)',
      'INSERT INTO contact SELECT 5, parent_id, parent_id FROM invoice WHERE id = 1',
      'INSERT INTO piece VALUES (5, 1, NULL)',
    ])
      expect((await t.refuses(sql)).message).toMatch(/has no owner/);
    await run('INSERT INTO contact VALUES (5, NULL, 1), (6, 1, NULLIF(1, 1))');
    await run('UPDATE line SET invoice_id = NULL WHERE id = 2');
    expect([await t.idsOf(1, 'contact'), await t.idsOf(1, 'line')]).toEqual([[1, 2, 5, 6], [1]]);
  });

  it('checks each key, through any number of parents', async () => {
    for (const sql of [
      'INSERT INTO contact VALUES (5, 1, 20)',
      'INSERT INTO contact VALUES (5, 20, 1)',
      'INSERT INTO note VALUES (5, 90)',
    ])
      await t.refuses(sql);
  });

  it('takes a subquery for each key', async () => {
    const insert = (line) =>
      `INSERT INTO contact VALUES (5, (SELECT MIN(id) FROM customer), (SELECT MIN(id) + ${line} FROM line))`;
    await t.refuses(insert(19));
    await run(insert(1));
    expect(await t.idsOf(1, 'contact')).toEqual([1, 2, 3, 5]);
  });

  it('checks a composite key as a whole', async () => {
    for (const sql of [
      "INSERT INTO piece VALUES (4, 1, 'a'), (5, 1, 'b')",
      "INSERT INTO piece VALUES (5, 2 - 1, 'b')",
      "UPDATE piece SET code = 'b'",
      'UPDATE piece SET code = (SELECT MAX(code) FROM batch)',
      "INSERT INTO piece VALUES (5, (SELECT MIN(id) FROM batch), 'b')",
      "UPDATE piece SET code = 'b', batch_id = batch_id + 0",
      "UPDATE piece SET batch_id = 3, code = '07'",
      `INSERT INTO piece VALUES (1, 2, 'b') ${upsert('code = excluded.code')}`,
    ])
      await t.refuses(sql);
    await run("INSERT INTO piece VALUES (4, 1, 'a'), (5, 2, 'b'), (6, 3, ?)", ['7']);
    await run("UPDATE piece SET code = 'b', batch_id = batch_id + 1 WHERE id = 1");
    await run('UPDATE piece SET code = (SELECT MAX(code) FROM batch) WHERE id = 5');
    expect(await t.idsOf(1, 'piece')).toEqual([1, 4, 5, 6]);
  });

  it.runIf(on('mariadb'))('compares as the column does', async () => {
    await run("INSERT INTO piece VALUES (4, 1, 'a'), (5, 1, 'A'), (6, 3, 7)");
    expect(await t.idsOf(1, 'piece')).toEqual([1, 4, 5, 6]);
    await t.refuses("INSERT INTO piece VALUES (7, 1, 'a'), (8, 1, 'A'), (9, 1, 'B')");
    for (const code of ['0', '0 + 0']) await t.refuses(`INSERT INTO piece VALUES (7, 1, ${code})`);
    await t.refuses('INSERT INTO line VALUES (7, 19.6, 0)');
    await t.refuses("UPDATE piece SET batch_id = batch_id + 0, code = REPLACE(code, 'a', 'b') WHERE id = 1");
    await run("UPDATE piece SET batch_id = batch_id + 1, code = REPLACE(code, 'a', 'b') WHERE id = 1");
    await t.refuses(
      "UPDATE piece SET batch_id = batch_id + 0, code = ELT(batch_id, 'a')",
      undefined,
      'UNSAFE_STATEMENT',
    );
  });

  it('lets the rows of one statement point at each other', async () => {
    const into = 'INSERT INTO invoice (id, parent_id)';
    await run(`${into} VALUES (3, 3), (4, 3), (?, ?), (6, 1)`, [5, '4']);
    await run(`${into} VALUES (3 + 4, 1), (8, 7), (9, 8 + 0)`);
    await run(`${into} SELECT id + 10, parent_id + 10 FROM invoice WHERE id IN (3, 4, 5) ORDER BY id`);
    expect(await t.column('SELECT parent_id FROM invoice WHERE id BETWEEN 3 AND 19 ORDER BY id')).toEqual([
      3, 3, 4, 1, 1, 7, 8, 13, 13, 14,
    ]);
    await t.refuses(`${into} VALUES (30, NULL), (31, 32)`);
    await t.refuses(`${into} SELECT id + 30, 20 FROM invoice`);
  });

  it('copies a tree through a recursive CTE', async () => {
    const into = 'INSERT INTO invoice (id, parent_id)';
    await run(`${into} VALUES (3, 1), (4, 3)`);
    const tree = `WITH RECURSIVE tree AS (SELECT id, parent_id FROM invoice WHERE id = 1
      UNION ALL SELECT i.id, i.parent_id FROM invoice i JOIN tree ON i.parent_id = tree.id)`;
    await t.refuses(`${into} ${tree} SELECT id + 10, parent_id + 19 FROM tree ORDER BY id`);
    await run(`${into} ${tree} SELECT id + 10, parent_id + 10 FROM tree ORDER BY id`);
    expect(await t.column('SELECT parent_id FROM invoice WHERE id BETWEEN 10 AND 19 ORDER BY id')).toEqual([
      null,
      11,
      13,
    ]);
    if (database.name === 'mariadb')
      await t.refuses(`${into} SELECT id + 30, id FROM (${tree} SELECT id FROM tree) q`, undefined, 'UNSAFE_STATEMENT');
  });

  it('does not take a row that is skipped for the hidden one that has its key', async () => {
    for (const rows of [
      'VALUES (20, NULL), (5, 20)',
      'VALUES (20, NULL), (5, 20 + 0)',
      'SELECT 20, 1 UNION ALL SELECT 5, 20 WHERE 1 = 1',
    ])
      await t.refuses(skipping(`INSERT INTO invoice (id, parent_id) ${rows}`));
  });

  it.runIf(on('postgres'))('lets a row point at one that a CTE inserts', async () => {
    const parent = (id, returning) => `WITH i AS (INSERT INTO invoice (id) SELECT ${id} RETURNING ${returning})`;
    await run(`${parent(5, 'tenant_id, id AS made')} INSERT INTO line SELECT 5, made, 0 FROM i`);
    await run(
      `${parent(6, '*')}, l AS (INSERT INTO line SELECT 6, id, 0 FROM i RETURNING id) INSERT INTO note SELECT 6, id FROM l`,
    );
    await run(`${parent(7, 'id')} UPDATE line SET invoice_id = (SELECT id FROM i) WHERE id = 1`);
    await run('WITH l AS (INSERT INTO line VALUES (8, 8, 0)) INSERT INTO invoice (id) VALUES (8)');
    expect(await t.seen(1, 'SELECT invoice_id FROM line ORDER BY id')).toEqual([7, 1, 5, 6, 8]);
    await t.refuses(`${parent(9, 'id')} INSERT INTO line VALUES (9, 20, 0)`);
    await t.refuses(`${parent(9, 'id + 11 AS id')} INSERT INTO line SELECT 9, id, 0 FROM i`);
  });

  it('refuses what it cannot check', async () => {
    const random = on('mariadb') ? 'RAND()' : 'random()';
    await t.refuses(
      `UPDATE line SET invoice_id = (SELECT id FROM invoice ORDER BY ${random} LIMIT 1)`,
      undefined,
      'UNSAFE_STATEMENT',
    );
    await t.refuses('UPDATE bills SET customer_id = 20', undefined, 'UNSAFE_STATEMENT');
    if (!on('mariadb'))
      await t.refuses('UPDATE line SET (invoice_id, qty) = (SELECT 20, 0)', undefined, 'UNSAFE_STATEMENT');
    await run(`INSERT INTO line SELECT 5, (SELECT id FROM invoice ORDER BY ${random} LIMIT 1), 0`);
    expect(await t.idsOf(1, 'line')).toEqual([1, 2, 5]);
  });

  it('counts a row outside the data scope as hidden', () =>
    under(DataScope(), async () => {
      const caller = { tenantId: 1, deptId: 1, scopes: [{ type: 'dept' }] };
      await t.refuses('INSERT INTO invoice (id, customer_id) VALUES (5, 2)', undefined, 'REFERENCE_VIOLATION', caller);
      await t.as(caller, () => t.query('INSERT INTO invoice (id, customer_id) VALUES (5, 1)'));
      expect(await t.idsOf(1, 'invoice')).toEqual([1, 2, 5]);
    }));

  it('is lifted with the parent', async () => {
    const insert = (tables, id) =>
      t.as(1, () => under(SkipTenant({ tables }), () => t.query(`INSERT INTO line VALUES (${id}, 20, 0)`)));
    await expectRefusal(insert(['line'], 21), 'REFERENCE_VIOLATION');
    await insert(['invoice'], 22);
    await insert(undefined, 23);
    expect(await t.idsOf(2, 'line')).toEqual([20, 22, 23]);
  });

  it('can be on without `inherit`, and off with it', async () => {
    t.guard.configure({ foreignKeys: { inherit: false } });
    await t.refuses('INSERT INTO line VALUES (5, 20, 0)');
    await run('INSERT INTO line VALUES (5, NULL, 0)');
    t.guard.configure({ foreignKeys: { inherit: true, check: false } });
    await run('INSERT INTO line VALUES (6, 20, 0)');
    expect(await t.column('SELECT id FROM line WHERE qty = 0 ORDER BY id')).toEqual([5, 6]);
  });
});

describeOn(named('better-sqlite3', 'postgres', 'mariadb', 'mysql'))(
  'keys that the database fills, on $name',
  (database) => {
    const { dialect } = database;
    const numbered = { postgres: 'SERIAL', mariadb: 'INT AUTO_INCREMENT', sqlite: 'INTEGER' }[dialect];
    const bytes = { postgres: 'BYTEA', mariadb: 'VARBINARY(4)', sqlite: 'BLOB' }[dialect];
    const hex = (digits) => (dialect === 'postgres' ? `'\\x${digits}'` : `X'${digits}'`);
    const t = useTables(
      database,
      {
        team: [
          `id INT PRIMARY KEY, tenant_id INT, tag ${bytes} UNIQUE, UNIQUE (tenant_id, id)`,
          `(1, 1, ${hex('01ff')}), (20, 2, ${hex('02ff')})`,
        ],
        player: [`id INT PRIMARY KEY, team_id INT DEFAULT 20, ${key('team_id', 'team')}`],
        badge: [`id ${numbered} PRIMARY KEY, tenant_id INT, ${key('id', 'team')}`],
        flag: [`id INT PRIMARY KEY, tag ${bytes}, ${key('tag', 'team', 'tag')}`],
        score: [
          `id INT PRIMARY KEY, code INT, team_id INT GENERATED ALWAYS AS (code - 100) STORED, ${key('team_id', 'team')}`,
        ],
        season: ['id DATE PRIMARY KEY, tenant_id INT', "('2020-01-01', 1), ('2020-01-02', 2)"],
        game: [`id INT PRIMARY KEY, day DATE, ${key('day', 'season')}`],
        coach: [
          `id INT PRIMARY KEY, tenant_id INT, team_id INT, ${key('tenant_id, team_id', 'team', 'tenant_id, id')}`,
        ],
      },
      { tenant: true, foreignKeys: true },
    );
    const run = (tenant, sql, parameters?) => t.as(tenant, () => t.query(sql, parameters));

    it('checks a default', async () => {
      await t.refuses('INSERT INTO player (id) VALUES (1), (2)');
      if (dialect !== 'sqlite') await t.refuses('INSERT INTO player VALUES (1, 1), (2, DEFAULT)');
      await run(2, 'INSERT INTO player (id) VALUES (1), (2)');
      expect(await t.idsOf(2, 'player')).toEqual([1, 2]);
    });

    it('refuses to let the database number a key', async () => {
      await t.refuses('INSERT INTO badge (tenant_id) VALUES (1)', undefined, 'UNSAFE_STATEMENT');
      await t.refuses('INSERT INTO badge (id) VALUES (?)', [null]);
      await run(1, 'INSERT INTO badge (id) VALUES (1)');
      expect(await t.idsOf(1, 'badge')).toEqual([1]);
    });

    it('checks a generated key through its sources', async () => {
      await t.refuses('INSERT INTO score (id, code) VALUES (1, 120)');
      await run(1, 'INSERT INTO score (id, code) VALUES (1, 101)');
      await t.refuses('UPDATE score SET code = 120');
      expect(await t.idsOf(1, 'score')).toEqual([1]);
    });

    it('checks a binary key', async () => {
      await t.refuses('INSERT INTO flag VALUES (1, ?)', [Buffer.from('02ff', 'hex')]);
      await run(
        1,
        'INSERT INTO flag VALUES (1, ?), (2, ?)',
        range(2, () => Buffer.from('01ff', 'hex')),
      );
      expect(await t.idsOf(1, 'flag')).toEqual([1, 2]);
    });

    it('checks a date in each of its forms', async () => {
      await t.refuses("INSERT INTO game VALUES (1, '2020-01-02')");
      await run(1, "INSERT INTO game VALUES (1, '2020-01-01'), (2, ?)", [
        dialect === 'sqlite' ? '2020-01-01' : '2020-1-1 10:00:00',
      ]);
      expect(await t.idsOf(1, 'game')).toEqual([1, 2]);
    });

    it('takes the stamped tenant as part of a key', async () => {
      await t.refuses('INSERT INTO coach (id, team_id) VALUES (1, 20)');
      await run(1, 'INSERT INTO coach (id, team_id) VALUES (1, 1)');
      await t.refuses('UPDATE coach SET team_id = 20');
      expect(await t.idsOf(1, 'coach')).toEqual([1]);
    });

    it.runIf(dialect === 'mariadb')('explains why a trigger cannot change the parent', async () => {
      await t.raw(
        'CREATE TRIGGER touch AFTER INSERT ON player FOR EACH ROW UPDATE team SET tag = tag WHERE id = NEW.team_id',
      );
      expect((await t.refuses('INSERT INTO player VALUES (1, 1)', undefined, 'UNSAFE_STATEMENT')).message).toMatch(
        /trigger/,
      );
    });
  },
);
