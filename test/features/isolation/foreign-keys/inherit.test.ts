import { NoDefaultLimit, SkipEnvRule, SkipTenant } from 'nestjs-data-guard';
import { describe, expect, it } from 'vitest';
import { databases, describeOn, named } from '../../../support/databases';
import { expectRefusal, ids, metric, under } from '../../../support/harness';
import { key, LEDGER, useTables } from './ledger';

describe.each(databases)('inherited isolation on $name', (database) => {
  const t = useTables(database, LEDGER, { tenant: true, foreignKeys: true }, [
    'CREATE VIEW quantities AS SELECT id, qty FROM line',
  ]);
  const on = (dialect) => database.dialect === dialect;

  it('shows a row if one of its keys is set, and all that are set point at visible rows', async () => {
    const seen = async (tenant) => ({
      line: await t.idsOf(tenant, 'line'),
      note: await t.idsOf(tenant, 'note'),
      contact: await t.idsOf(tenant, 'contact'),
      piece: await t.idsOf(tenant, 'piece'),
    });
    expect(await seen(1)).toEqual({ line: [1, 2], note: [1], contact: [1, 2, 3], piece: [1] });
    expect(await seen(2)).toEqual({ line: [20], note: [20], contact: [20], piece: [20] });
    await expectRefusal(t.query('SELECT id FROM note'), 'TENANT_MISSING');
  });

  it('keeps a row that has the column, whatever it points at', async () =>
    expect(await t.idsOf(1, 'invoice')).toEqual([1, 2]));

  it('is off unless it is asked for', async () => {
    for (const foreignKeys of [undefined, { check: true }, { parents: { contact: ['line_id'] } }]) {
      await t.use({ tenant: true, foreignKeys });
      expect(await t.idsOf(1, 'line')).toEqual([1, 2, 20, 90]);
    }
    t.guard.configure({ foreignKeys: true });
    t.guard.configure({ foreignKeys: { check: true } });
    expect(await t.idsOf(1, 'line')).toEqual([1, 2]);
  });

  it.each([
    ['SELECT COUNT(l.id) FROM batch b LEFT JOIN line l ON l.id > 1', [3]],
    ['SELECT (SELECT SUM(qty) FROM line) AS total', [3]],
    ['SELECT invoice.id FROM line invoice ORDER BY 1', [1, 2]],
    ['SELECT data_guard_parent_1.id FROM note data_guard_parent_1', [1]],
    ['SELECT DATA_GUARD_PARENT_2.id FROM note DATA_GUARD_PARENT_2', [1]],
    ['WITH invoice AS (SELECT 20 AS id, 1 AS tenant_id) SELECT id FROM line ORDER BY 1', [1, 2]],
    ['WITH line AS (SELECT 20 AS id, 1 AS invoice_id) SELECT id FROM note', [1]],
    ['SELECT COUNT(*) FROM note LEFT JOIN line USING (id)', [1]],
  ])('holds in %s', async (sql, expected) => expect(await t.seen(1, sql)).toEqual(expected));

  it('narrows updates and deletes, also where the statement writes the parent', async () => {
    await t.as(1, async () => {
      await t.query('UPDATE line SET qty = 0');
      await t.query('UPDATE invoice SET parent_id = NULL WHERE EXISTS (SELECT 1 FROM line WHERE qty = 0)');
      await t.query('DELETE FROM contact');
      await t.query(on('mariadb') ? 'DELETE note FROM note JOIN line ON line.id = line_id' : 'DELETE FROM note');
      await t.query(on('mariadb') ? 'DELETE l FROM line l JOIN invoice i ON i.id = l.invoice_id' : 'DELETE FROM line');
    });
    expect(await t.column('SELECT qty FROM line ORDER BY id')).toEqual([20, 90]);
    expect(await t.column('SELECT id FROM note ORDER BY id')).toEqual([20, 90]);
    expect(await t.column('SELECT id FROM contact ORDER BY id')).toEqual([20, 90, 91, 92]);
  });

  it.runIf(on('mariadb'))(
    'deletes a parent with its children, unless the server could copy the parent too late',
    async () => {
      for (const from of [
        'line l LEFT JOIN note n ON n.id = l.qty',
        'line l JOIN contact c ON c.id = l.qty',
        'line l WHERE l.qty NOT IN (SELECT id FROM note)',
      ])
        await t.refuses(`DELETE l FROM ${from}`, undefined, 'UNSAFE_STATEMENT');
      await t.empty('contact');
      await t.as(1, () => t.query('DELETE n, l FROM note n STRAIGHT_JOIN line l ON l.id = n.line_id'));
      const single = 'DELETE FROM line WHERE qty NOT IN (SELECT id FROM note)';
      if (database.name === 'mysql') await t.refuses(single, undefined, 'UNSAFE_STATEMENT');
      await t.as(1, () => t.query(database.name === 'mysql' ? 'DELETE FROM line WHERE id > 0' : single));
      expect([
        await t.column('SELECT id FROM line ORDER BY id'),
        await t.column('SELECT id FROM note ORDER BY id'),
      ]).toEqual([
        [20, 90],
        [20, 90],
      ]);
    },
  );

  it('fails an upsert that meets a hidden row, and refuses what cannot be filtered', async () => {
    const branch = on('mariadb') ? 'ON DUPLICATE KEY UPDATE qty = 5' : 'ON CONFLICT (id) DO UPDATE SET qty = 5';
    await t.refuses(`INSERT INTO line VALUES (1, 1, 0), (20, 1, 0) ${branch}`, undefined, 'UPSERT_CONFLICT');
    await t.refuses(
      on('postgres') ? 'TRUNCATE note' : 'REPLACE INTO note VALUES (20, 1)',
      undefined,
      'UNSAFE_STATEMENT',
    );
    await t.refuses('SELECT * FROM quantities', undefined, 'UNSAFE_VIEW');
    await t.as(1, () => t.query(`INSERT INTO line VALUES (1, 1, 0) ${branch}`));
    expect(await t.column('SELECT qty FROM line ORDER BY id')).toEqual([5, 2, 20, 90]);
  });

  it('holds in pages', () =>
    t.as(1, async () => {
      const read = () => t.query('SELECT id FROM contact ORDER BY id');
      expect(await t.guard.paginate({ pageSize: 2, pageNo: 2 }, read)).toMatchObject({ total: 3, list: [{ id: 3 }] });
      const { nextCursor: cursor } = await t.guard.paginate({ pageSize: 2 }, read, { mode: 'cursor' });
      expect(ids((await t.guard.paginate({ pageSize: 2, cursor }, read, { mode: 'cursor' })).list)).toEqual([3]);
    }));

  it.runIf(database.isServer)('holds in streams', async () => {
    const runner = t.dataSource.createQueryRunner();
    const rows = await t.as(2, async () => (await runner.stream('SELECT id FROM note')).toArray());
    await runner.release();
    expect(rows).toEqual([{ id: 20 }]);
  });

  it('drops a cached read when a parent changes', async () => {
    const read = (tenant) => t.guard.cached({ ttl: 60_000 }, () => t.idsOf(tenant, 'note'));
    expect([await read(1), await read(2)]).toEqual([[1], [20]]);
    t.sent.length = 0;
    expect([await read(1), t.sent]).toEqual([[1], []]);
    await t.raw('UPDATE invoice SET tenant_id = 2 WHERE id = 1');
    expect([await read(1), await read(2)]).toEqual([[], [1, 20]]);
  });

  it('takes a parent that @SkipTenant lists for wholly visible', async () => {
    const skipping = (tables, table) =>
      under(SkipTenant({ tables }), () => t.query(`SELECT id FROM ${table} ORDER BY id`)).then(ids);
    const before = await metric('data_guard_bypasses_total', { kind: 'skip_tenant' });
    expect(await skipping(['invoice'], 'note')).toEqual([1, 20]);
    expect(await metric('data_guard_bypasses_total', { kind: 'skip_tenant' })).toBe(before + 1);
    expect(await skipping(['line'], 'line')).toEqual([1, 2, 20, 90]);
    expect(await skipping(undefined, 'note')).toEqual([1, 20, 90]);
    await t.as(1, async () => {
      expect(await skipping(['invoice'], 'contact')).toEqual([1, 2, 3, 91]);
      expect(await skipping(['note'], 'line')).toEqual([1, 2]);
    });
  });

  it('ends at a shared table', async () => {
    t.guard.configure({ sharedTables: ['line'] });
    expect([await t.idsOf(1, 'note'), await t.idsOf(1, 'contact')]).toEqual([
      [1, 20, 90],
      [1, 2, 91, 92],
    ]);
  });

  it('goes by the keys that `parents` picks, and refuses a column that is no key', async () => {
    t.guard.configure({
      foreignKeys: { parents: { contact: ['line_id'], piece: ['code'], note: [], line: ['invoice_id'] } },
    });
    expect([await t.idsOf(2, 'contact'), await t.idsOf(2, 'piece'), await t.idsOf(2, 'note')]).toEqual([
      [20, 91],
      [20],
      [1, 20, 90],
    ]);
    t.guard.configure({ foreignKeys: { parents: { line: ['qty'] } } });
    expect((await t.refuses('SELECT * FROM note', undefined, 'INVALID_OPTION')).message).toMatch(/"qty" for "line"/);
  });

  it('names itself in explain()', () =>
    expect(t.as(1, () => under(NoDefaultLimit(), () => t.guard.explain('SELECT * FROM note')))).toMatchObject({
      parameters: [1],
      guards: ['tenant', 'foreignKeys', 'marking'],
    }));
});

describeOn(named('sqljs', 'postgres', 'mariadb', 'mysql'))('which keys own, on $name', (database) => {
  const later = (table, column, parent) =>
    database.dialect === 'sqlite' ? [] : `ALTER TABLE ${table} ADD ${key(column, parent)}`;
  const early = (column, parent) => (database.dialect === 'sqlite' ? `, ${key(column, parent)}` : '');
  const t = useTables(
    database,
    {
      member: ['id INT PRIMARY KEY, tenant_id INT', '(1, 1), (20, 2)'],
      country: [`id INT PRIMARY KEY, created_by INT, ${key('created_by', 'member')}`, '(1, 1), (2, 20)'],
      post: [
        `id INT PRIMARY KEY, member_id INT, country_id INT, pinned_id INT, ${key('member_id', 'member')}, ${key('country_id', 'country')}${early('pinned_id', 'reply')}`,
        '(1, 1, 2, NULL), (2, NULL, 1, NULL), (20, 20, 1, NULL)',
      ],
      reply: [
        `id INT PRIMARY KEY, post_id INT NOT NULL, member_id INT, parent_id INT, ${key('post_id', 'post')}, ${key('member_id', 'member')}, ${key('parent_id', 'reply')}`,
        '(1, 20, NULL, NULL), (2, 1, NULL, 1), (3, 20, 1, NULL)',
      ],
    },
    { tenant: true, foreignKeys: true },
    [later('post', 'pinned_id', 'reply')].flat(),
  );

  it('leaves out audit columns, keys to the table itself and those that close a cycle', async () => {
    await t.raw('UPDATE post SET pinned_id = 1');
    const seen = [
      await t.idsOf(1, 'country'),
      await t.idsOf(1, 'post'),
      await t.idsOf(1, 'reply'),
      await t.idsOf(2, 'reply'),
    ];
    await t.raw('UPDATE post SET pinned_id = NULL');
    expect(seen).toEqual([[1, 2], [1], [2], [1]]);
    expect(t.guard.report()[0].inherited).toEqual([
      'post (member_id) → member',
      'reply (member_id) → member',
      'reply (post_id) → post (member_id) → member',
    ]);
  });

  it('lets `parents` make an audit column own', async () => {
    t.guard.configure({ foreignKeys: { parents: { country: ['created_by'] } } });
    expect(await t.idsOf(2, 'country')).toEqual([2]);
  });

  it('checks a key that does not own, unless the guard itself writes it', async () => {
    await t.refuses('UPDATE post SET pinned_id = 1');
    await t.refuses('INSERT INTO country VALUES (3, 20)');
    t.guard.configure({ audit: true });
    await t.as({ tenantId: 1, userId: 20 }, () => t.query('INSERT INTO country (id) VALUES (3)'));
    expect(await t.column('SELECT created_by FROM country WHERE id = 3')).toEqual([20]);
  });
});

describeOn(named('sqljs', 'postgres', 'mariadb', 'mysql'))('an inherited environment on $name', (database) => {
  const t = useTables(
    database,
    {
      job: [
        'id INT PRIMARY KEY, tenant_id INT, env VARCHAR(9)',
        "(1, 1, 'pre'), (2, 1, 'all'), (3, 1, 'prod'), (20, 2, 'pre')",
      ],
      step: [
        `id INT PRIMARY KEY, job_id INT, n INT, ${key('job_id', 'job')}`,
        '(1, 1, 0), (2, 2, 0), (3, 3, 0), (20, 20, 0)',
      ],
      run: [
        `id INT PRIMARY KEY, tenant_id INT, job_id INT, ${key('job_id', 'job')}`,
        '(1, 1, 1), (3, 1, 3), (4, 1, NULL), (5, 1, 20)',
      ],
      pair: [
        `id INT PRIMARY KEY, a INT, b INT, n INT, ${key('a', 'job')}, ${key('b', 'job')}`,
        '(1, 1, 2, 0), (2, 2, 2, 0), (3, 1, 3, 0)',
      ],
    },
    { tenant: true, env: { current: 'pre' }, foreignKeys: true },
  );

  it('holds beside the tenant, and also for a table that has only the tenant column', async () => {
    expect([await t.idsOf(1, 'step'), await t.idsOf(1, 'run')]).toEqual([
      [1, 2],
      [1, 4, 5],
    ]);
    await t.refuses('INSERT INTO step VALUES (9, 3, 0)');
  });

  it('is lifted apart from the tenant', async () => {
    expect(await under(SkipEnvRule(), () => t.idsOf(1, 'step'))).toEqual([1, 2, 3]);
    expect(ids(await under(SkipTenant(), () => t.query('SELECT id FROM step ORDER BY id')))).toEqual([1, 2, 20]);
  });

  it('makes a row read-only with writeShared off, if all its parents are shared', async () => {
    t.guard.configure({ env: { writeShared: false } });
    await t.as(1, async () => {
      for (const table of ['step', 'pair']) await t.query(`UPDATE ${table} SET n = 1`);
      await t.query('INSERT INTO pair VALUES (4, 2, 1, 1)');
    });
    expect(await t.column('SELECT id FROM step WHERE n = 1')).toEqual([1]);
    expect(await t.column('SELECT id FROM pair WHERE n = 1 ORDER BY id')).toEqual([1, 4]);
    for (const sql of [
      'INSERT INTO step VALUES (9, 2, 0)',
      'INSERT INTO pair VALUES (9, 2, NULL, 0)',
      'UPDATE pair SET a = 2',
      'UPDATE pair SET a = NULL',
    ])
      await t.refuses(sql);
  });
});
