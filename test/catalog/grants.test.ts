import { DataScope, SkipTenant } from 'nestjs-data-guard';
import { expect, it } from 'vitest';
import { connectGuarded, userWith } from '../support/connections';
import { describeOn, named, servers } from '../support/databases';
import { expectRefusal, under, useDatabase } from '../support/harness';

const schema = [
  'CREATE TABLE orders (id INT PRIMARY KEY, total INT, dept_id INT, env VARCHAR(9), tenant_id INT)',
  "INSERT INTO orders VALUES (1, 10, 1, 'prod', 1), (2, 20, 2, 'pre', 2)",
  'CREATE TABLE plan (id INT PRIMARY KEY, price INT)',
  'INSERT INTO plan VALUES (1, 5)',
  'CREATE VIEW totals AS SELECT id, total FROM orders',
  'CREATE VIEW marked AS SELECT id, tenant_id FROM orders',
];

describeOn(servers)('a user with few grants on $name', (database) => {
  const t = useDatabase(database, { schema });
  const open = async (grants, options = { tenant: true }) => connectGuarded(await userWith(t, grants), options);

  it('is isolated with table grants, and with column grants that have the tenant column', async () => {
    for (const grant of ['SELECT ON orders', 'SELECT (id, tenant_id) ON orders'])
      expect(await (await open([grant])).as(2, 'SELECT id FROM orders')).toEqual([{ id: 2 }]);
  });

  it('gets no rows, and changes none, without a grant on the tenant column', async () => {
    const { as } = await open(['SELECT (id, total), UPDATE (total) ON orders', 'DELETE ON orders']);
    const refusal = database.dialect === 'postgres' ? { code: '42501' } : { code: 'TABLE_NOT_KNOWN' };
    for (const sql of [
      'SELECT id FROM orders',
      'UPDATE orders SET total = 0 WHERE id = 2',
      'DELETE FROM orders WHERE id = 2',
    ])
      await expect(as(1, sql)).rejects.toMatchObject(refusal);
    expect(await t.column('SELECT total FROM orders ORDER BY id')).toEqual([10, 20]);
  });

  it('reads the granted columns of a table that has no tenant column', async () => {
    const { query } = await open(['SELECT (id) ON plan']);
    expect(await query('SELECT id FROM plan')).toEqual([{ id: 1 }]);
  });

  it('cannot read other tenants through a view whose table it cannot see', async () => {
    const { as } = await open(['SELECT ON totals', 'SELECT ON marked']);
    await expectRefusal(as(1, 'SELECT id FROM totals'), 'UNSAFE_VIEW');
    expect(await as(1, 'SELECT id FROM marked')).toEqual([{ id: 1 }]);
  });

  it('stamps an insert with only the INSERT grant', async () => {
    const { as } = await open(['INSERT ON orders']);
    await as(7, 'INSERT INTO orders (id) VALUES (7)');
    expect(await t.column('SELECT tenant_id FROM orders WHERE id = 7')).toEqual([7]);
    await t.raw('DELETE FROM orders WHERE id = 7');
  });

  it("gets the database's own error for a table without any grant", async () => {
    const { as } = await open(['SELECT ON plan']);
    await expect(as(1, 'SELECT id FROM orders')).rejects.toThrow(/denied/);
  });

  it('does not read a stale entry after a write that fires a trigger', async () => {
    const body = 'UPDATE plan SET price = price + 1';
    if (database.dialect === 'postgres') {
      await t.raw(
        `CREATE FUNCTION bump() RETURNS trigger SECURITY DEFINER LANGUAGE plpgsql AS $$ BEGIN ${body}; RETURN NEW; END $$`,
      );
    }
    await t.raw('CREATE TABLE event (id INT)');
    await t.raw('CREATE VIEW events AS SELECT id FROM event');
    await t.raw(
      `CREATE TRIGGER bumping AFTER INSERT ON event FOR EACH ROW ${database.dialect === 'postgres' ? 'EXECUTE FUNCTION bump()' : body}`,
    );
    for (const target of ['event', 'events']) {
      const { cached, query } = await open(['SELECT ON plan', `INSERT ON ${target}`], { cache: true });
      const [{ price }] = await cached('SELECT price FROM plan');
      await query(`INSERT INTO ${target} VALUES (1)`);
      expect(await cached('SELECT price FROM plan')).toEqual([{ price: price + 1 }]);
    }
  });

  it('does not read a stale entry after a cascade through a table that it cannot see', async () => {
    await t.raw('CREATE TABLE top (id INT PRIMARY KEY)');
    for (const [name, parent] of [
      ['middle', 'top'],
      ['bottom', 'middle'],
    ])
      await t.raw(
        `CREATE TABLE ${name} (id INT PRIMARY KEY, FOREIGN KEY (id) REFERENCES ${parent} (id) ON DELETE CASCADE)`,
      );
    for (const name of ['top', 'middle', 'bottom']) await t.raw(`INSERT INTO ${name} VALUES (1)`);
    const { cached, query } = await open(['SELECT, DELETE, TRIGGER ON top', 'SELECT ON bottom'], { cache: true });
    expect(await cached('SELECT id FROM bottom')).toHaveLength(1);
    await query('DELETE FROM top WHERE id = 1');
    expect(await cached('SELECT id FROM bottom')).toEqual([]);
  });
});

describeOn(named('mariadb', 'mysql'))('columns that $name hides', (database) => {
  const t = useDatabase(database, { schema });
  const open = async (options, grants = ['SELECT (id, total) ON orders']) =>
    connectGuarded(await userWith(t, grants), options);
  const policy = { name: 'own', where: (table) => `${table}.total = ?`, values: () => [10] };

  it.each([
    ['tenant', { tenant: true }],
    ['env', { env: { current: 'prod' } }],
    ['own', { policies: [{ ...policy, appliesTo: ({ columns }) => columns.includes('dept_id') }] }],
  ])('refuse the table under the %s policy', async (name, options) => {
    const { as } = await open(options);
    await expectRefusal(as(1, 'SELECT id FROM orders'), 'TABLE_NOT_KNOWN', new RegExp(`"orders".* ${name} `));
  });

  it('refuse it under a data scope, and in text that is not understood', async () => {
    const { guard, query, as } = await open({});
    const scoped = () => under(DataScope(), () => query('SELECT id FROM orders'));
    await expectRefusal(guard.runAs({ deptId: 1, scopes: [{ type: 'dept' }] }, scoped), 'TABLE_NOT_KNOWN');
    guard.configure({ tenant: true });
    await expectRefusal(as(1, 'CHECKSUM TABLE orders'), 'SQL_NOT_UNDERSTOOD');
  });

  it('do not matter where no policy goes by them', async () => {
    const { guard, query } = await open({ policies: [{ ...policy, appliesTo: ({ name }) => name === 'plan' }] });
    expect(await query('SELECT id FROM orders')).toHaveLength(2);
    guard.configure({ tenant: true });
    expect(await under(SkipTenant({ tables: ['orders'] }), () => query('SELECT id FROM orders'))).toHaveLength(2);
    guard.configure({ sharedTables: ['orders'] });
    expect(await query('SELECT id FROM orders')).toHaveLength(2);
  });

  it('are not suspected in a view that the user may see', async () => {
    const policies = [{ ...policy, appliesTo: ({ columns }) => columns.includes('region') }];
    expect(await (await connectGuarded(t.options, { policies })).query('SELECT id FROM totals')).toHaveLength(2);
  });

  it('are noticed when they are invisible as well', async () => {
    await t.raw('CREATE TABLE quiet (id INT, tenant_id INT INVISIBLE)');
    const { as } = await open({ tenant: true }, ['SELECT (id) ON quiet']);
    await expectRefusal(as(1, 'SELECT * FROM quiet'), 'TABLE_NOT_KNOWN');
  });

  it('include triggers: a write invalidates every entry unless the user has the TRIGGER grant', async () => {
    const readsAfterAWrite = async (grant) => {
      const { cached, query, sent } = await open({ cache: true }, ['SELECT ON orders', `${grant} ON plan`]);
      await cached('SELECT id FROM orders');
      await query('UPDATE plan SET price = 6 WHERE id = 1');
      await cached('SELECT id FROM orders');
      return sent.filter((sql) => sql.startsWith('SELECT id')).length;
    };
    expect([await readsAfterAWrite('SELECT, UPDATE'), await readsAfterAWrite('SELECT, UPDATE, TRIGGER')]).toEqual([
      2, 1,
    ]);
  });
});
