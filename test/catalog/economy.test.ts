import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, vi } from 'vitest';
import { catalogReads, connectGuarded, tenantTable } from '../support/connections';
import { describeOn, named, servers } from '../support/databases';
import { expectRefusal, range, useDatabase } from '../support/harness';

describeOn(servers)('what is read of the catalog on $name', (database) => {
  const t = useDatabase(database, { schema: [...tenantTable('orders'), ...tenantTable('bystander')] });
  const tablesAskedFor = (dataSource) => {
    const asked = [];
    dataSource.logger.logQuery = (sql, parameters) => catalogReads([sql]).length > 0 && asked.push(sql, parameters);
    return () => ['orders', 'bystander'].filter((name) => JSON.stringify(asked).includes(name));
  };

  it('is only the table that a statement names, after idling', async () => {
    const { dataSource, as } = await connectGuarded(t.options, { tenant: true, catalog: { refreshMs: 10 } });
    const asked = tablesAskedFor(dataSource);
    await sleep(30);
    expect([await as(1, 'SELECT id FROM orders'), asked()]).toEqual([[{ id: 1 }], ['orders']]);
  });

  it('is nothing while no guard goes by tables', async () => {
    const { query, sent } = await connectGuarded(t.options, { catalog: { refreshMs: 10 } });
    await sleep(30);
    expect([await query('SELECT id FROM orders WHERE id = 1'), catalogReads(sent)]).toEqual([[{ id: 1 }], []]);
  });

  it('is renewed in the background for a table that is in use', async () => {
    await t.raw('CREATE TABLE late AS SELECT 1 AS id');
    const { guard, as } = await connectGuarded(t.options, { tenant: true, catalog: { refreshMs: 1000 } });
    await t.raw('ALTER TABLE late ADD tenant_id INT');
    await sleep(1050);
    await as(1, 'SELECT id FROM late');
    await vi.waitFor(() => expect(guard.report()[0].policies.tenant).toContain('late'));
  });

  it('is what DDL names, which keeps the report current', async () => {
    const { dataSource, guard, query } = await connectGuarded(t.options, { tenant: true });
    const asked = tablesAskedFor(dataSource);
    await query('CREATE TABLE made (id INT, tenant_id INT)');
    await guard.unguarded('test', () => query('ALTER TABLE made RENAME TO renamed'));
    expect(guard.report()[0].policies.tenant.filter((name) => /made|renamed/.test(name))).toEqual(['renamed']);
    expect([guard.runAs({ tenantId: 1 }, () => guard.explain('SELECT * FROM renamed')).guards, asked()]).toEqual([
      expect.arrayContaining(['tenant']),
      [],
    ]);
  });
});

describeOn(named('postgres'))('statements that are repeated on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      'CREATE TABLE plan (id INT PRIMARY KEY); CREATE SEQUENCE serial',
      'CREATE PROCEDURE work() LANGUAGE sql AS $$ SELECT 1 $$',
      'CREATE SCHEMA a; CREATE TABLE a.doc (id INT, created_by INT); CREATE SCHEMA b; CREATE TABLE b.doc (id INT)',
    ],
  });
  const merge =
    'MERGE INTO plan USING (VALUES (1)) v (id) ON plan.id = v.id WHEN NOT MATCHED THEN INSERT VALUES (v.id)';

  it.each([
    ['CALL work()', { audit: true }],
    [merge, { audit: true }],
    [merge, { tenant: true }],
    ['SELECT last_value FROM serial', { tenant: true }],
    ['SELECT * FROM current_date', { tenant: true }],
  ])('read no catalog after the first: %s with %j', async (sql, options) => {
    const { query, sent } = await connectGuarded(t.options, options);
    await query(sql);
    sent.length = 0;
    for (let round = 0; round < 3; round++) await query(sql);
    expect(sent).toHaveLength(3);
  });

  it('read no table anew for a search path, and stamp the one that it leads to', async () => {
    const { dataSource, guard, sent } = await connectGuarded(t.options, { audit: true });
    for (const schema of ['a', 'b', 'a']) {
      await dataSource.transaction(async (manager) => {
        await manager.query(`SET LOCAL search_path TO ${schema}`);
        await guard.runAs({ userId: 4 }, () => manager.query('INSERT INTO doc (id) VALUES (1)'));
      });
    }
    expect([await t.column('SELECT created_by FROM a.doc'), catalogReads(sent)]).toEqual([[4, 4], []]);
  });

  it('do not cache a sequence', async () => {
    const { cached, query } = await connectGuarded(t.options, { cache: true });
    await cached('SELECT last_value FROM serial');
    await query("SELECT setval('serial', 40)");
    expect(await cached('SELECT last_value FROM serial')).toEqual([{ last_value: '40' }]);
  });

  it('see every table of a catalog that is read in several parts', async () => {
    await t.raw(range(250, (n) => `CREATE TABLE b.many_${n} (tenant_id INT)`).join(';'));
    const { guard } = await connectGuarded(t.options, { tenant: true });
    expect(guard.report()[0].policies.tenant).toHaveLength(250);
  });
});

describeOn(named('postgres'))('partitions and children on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      'CREATE TABLE event (id INT, tenant_id INT) PARTITION BY LIST (id)',
      'CREATE TABLE event_a PARTITION OF event FOR VALUES IN (1, 2) PARTITION BY LIST (id)',
      'CREATE TABLE event_a1 PARTITION OF event_a DEFAULT',
      'CREATE TABLE event_b PARTITION OF event DEFAULT',
      'CREATE TABLE animal (id INT); CREATE TABLE pet (tenant_id INT) INHERITS (animal)',
      'CREATE TABLE mother (id INT); CREATE TABLE father (id INT); CREATE TABLE child () INHERITS (mother, father)',
    ],
  });

  it.each([
    ['event', 'event_a1'],
    ['event_a1', 'event'],
    ['event_a', 'event'],
    ['event', 'event'],
    ['animal', 'pet'],
  ])('invalidate a read of %s at a write to %s', async (read, written) => {
    const { cached, query } = await connectGuarded(t.options, { cache: true });
    const before = await cached(`SELECT id FROM ${read}`);
    await query(`INSERT INTO ${written} (id) VALUES (1)`);
    expect(await cached(`SELECT id FROM ${read}`)).toHaveLength(before.length + 1);
  });

  it("invalidate a read of one parent at a write to the child's other", async () => {
    const { cached, query } = await connectGuarded(t.options, { cache: true });
    await query('INSERT INTO child VALUES (1)');
    await cached('SELECT id FROM father');
    await query('UPDATE mother SET id = 2 WHERE id = 1');
    expect(await cached('SELECT id FROM father')).toEqual([{ id: 2 }]);
  });

  it("keep a partition's entry at a write to another", async () => {
    const { cached, query, sent } = await connectGuarded(t.options, { cache: true });
    await cached('SELECT id FROM event_a');
    await query('INSERT INTO event_b (id) VALUES (3)');
    await cached('SELECT id FROM event_a');
    expect(sent).toHaveLength(2);
  });

  it('refuse a parent that cannot be filtered as its child must be', async () => {
    const policy = {
      name: 'own',
      appliesTo: ({ name }) => name === 'event_a1',
      where: () => '1 = 0',
      values: () => [],
    };
    const { as } = await connectGuarded(t.options, { tenant: true, policies: [policy] });
    for (const table of ['animal', 'event']) await expectRefusal(as(1, `SELECT id FROM ${table}`), 'UNSAFE_VIEW');
  });
});

describeOn(named('mariadb', 'mysql'))('a cascade from another database on $name', (database) => {
  const t = useDatabase(database, {
    schema: ['CREATE TABLE parent (id INT PRIMARY KEY)', 'INSERT INTO parent VALUES (1)'],
  });

  it('invalidates the read of the child, and an insert does not', async () => {
    const home = new URL(t.options.url).pathname.slice(1);
    await t.raw(`CREATE DATABASE ${home}_other`);
    try {
      await t.raw(
        `CREATE TABLE ${home}_other.child (id INT, FOREIGN KEY (id) REFERENCES ${home}.parent (id) ON DELETE SET NULL)`,
      );
      await t.raw(`INSERT INTO ${home}_other.child VALUES (1)`);
      const { cached, query, sent } = await connectGuarded(t.options, { cache: true });
      const read = () => cached(`SELECT id FROM ${home}_other.child`);
      await read();
      await query('INSERT INTO parent VALUES (2)');
      expect([await read(), sent.filter((sql) => sql.startsWith('SELECT id')).length]).toEqual([[{ id: 1 }], 1]);
      await query('DELETE FROM parent WHERE id = 1');
      expect(await read()).toEqual([{ id: null }]);
    } finally {
      await t.raw(`DROP DATABASE ${home}_other`);
    }
  });
});
