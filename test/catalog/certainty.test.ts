import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished, vi } from 'vitest';
import { connect, connectGuarded, tenantTable } from '../support/connections';
import { describeOn, named, servers, seriesOf } from '../support/databases';
import { expectRefusal, ids, range, useDatabase } from '../support/harness';

/** Every entry is too old by its next use. */
const FORGETFUL = { tenant: true, catalog: { refreshMs: 1 } };

describeOn(servers)('a catalog that is disturbed on $name', (database) => {
  const t = useDatabase(database, { schema: [...tenantTable('orders'), 'CREATE TABLE plan (id INT)'] });

  it('never takes a table that comes and goes for an unprotected one', async () => {
    for (const sql of tenantTable('flicker')) await t.raw(sql);
    const { as } = await connectGuarded(t.options, FORGETFUL);
    const renaming = (async () => {
      for (let round = 0; round < 60; round++) {
        await t.raw('ALTER TABLE flicker RENAME TO away');
        await t.raw('ALTER TABLE away RENAME TO flicker');
      }
    })();
    let isOver = false;
    const seen = new Set();
    const reading = range(3, async () => {
      while (!isOver) for (const id of await as(1, 'SELECT id FROM flicker').then(ids, () => [])) seen.add(id);
    });
    await renaming.finally(() => (isOver = true));
    await Promise.all(reading);
    expect([...new Set([...seen, ...ids(await as(1, 'SELECT id FROM flicker'))])]).toEqual([1]);
  });

  it.runIf(database.dialect === 'postgres').each(['"user"', '"Current_Date"', 'pg_payments'])(
    "protects a new table called %s, which is like a name of the system's",
    async (name) => {
      const { as } = await connectGuarded(t.options, { tenant: true });
      for (const sql of tenantTable(name)) await t.raw(sql);
      expect(await as(1, `SELECT id FROM ${name}`)).toEqual([{ id: 1 }]);
    },
  );

  it('lets cached reads of a table that is not at hand share a small pool', async () => {
    const { guard, query } = await connectGuarded({ ...t.options, poolSize: 2 }, FORGETFUL);
    const read = (tenantId) =>
      guard.runAs({ tenantId }, () => guard.cached({ ttl: 1 }, () => query('SELECT id FROM orders')));
    const answers = await Promise.all(range(200, (n) => sleep(n % 40).then(() => read((n % 2) + 1))));
    expect(answers.map(ids)).toEqual(range(200, (n) => [(n % 2) + 1]));
  });

  it("leaves what the connection says of the caller's last statement", async () => {
    const { dataSource, cached } = await connectGuarded(t.options, { catalog: { refreshMs: 100 } });
    await cached('SELECT id FROM plan');
    const runner = dataSource.createQueryRunner();
    await sleep(250);
    if (database.dialect === 'postgres') {
      for (const sql of ['BEGIN', "SET LOCAL lock_timeout = '1s'", 'SET TRANSACTION ISOLATION LEVEL SERIALIZABLE'])
        await runner.query(sql);
      expect(await runner.query('SHOW transaction_isolation')).toEqual([{ transaction_isolation: 'serializable' }]);
    } else {
      await runner.query('UPDATE orders SET id = id WHERE id > 0');
      expect(Number((await runner.query('SELECT ROW_COUNT() AS n'))[0].n)).toBe(2);
    }
  });

  it('protects a table that takes the name of a temporary one', async () => {
    const { dataSource, guard } = await connectGuarded(t.options, { tenant: true });
    await dataSource.transaction(async (manager) => {
      await manager.query('CREATE TEMPORARY TABLE scratch (id INT)');
      await manager.query('INSERT INTO scratch VALUES (5)');
      expect(await manager.query('SELECT id FROM scratch')).toEqual([{ id: 5 }]);
      await manager.query('DROP TABLE scratch');
    });
    for (const sql of tenantTable('scratch')) await t.raw(sql);
    expect(await guard.runAs({ tenantId: 2 }, () => dataSource.query('SELECT id FROM scratch'))).toEqual([{ id: 2 }]);
  });

  it("does not take one connection's temporary table for the table that it hides", async () => {
    const { dataSource, guard, as } = await connectGuarded(t.options, { tenant: true });
    const runner = dataSource.createQueryRunner();
    await runner.query('CREATE TEMPORARY TABLE orders (id INT)');
    await guard.runAs({ tenantId: 1 }, () => runner.query('SELECT id FROM orders')).catch(() => undefined);
    expect(await as(1, 'SELECT id FROM orders')).toEqual([{ id: 1 }]);
  });

  it('refuses text that is not understood once a table takes one of its names', async () => {
    const { as } = await connectGuarded(t.options, { tenant: true });
    const sql = database.dialect === 'postgres' ? 'COMMENT ON TABLE newcomer IS NULL' : 'HANDLER newcomer OPEN';
    await expect(as(1, sql)).rejects.toThrow(/exist/);
    for (const each of tenantTable('newcomer')) await t.raw(each);
    await expectRefusal(as(1, sql), 'SQL_NOT_UNDERSTOOD');
  });

  it('keeps statements in their order while one waits for the catalog', async () => {
    await t.raw('CREATE TABLE journal (id INT)');
    const { dataSource } = await connectGuarded(t.options, FORGETFUL);
    const runner = dataSource.createQueryRunner();
    await runner.startTransaction();
    await sleep(5);
    await Promise.all([runner.query('INSERT INTO journal VALUES (1)'), runner.query('ROLLBACK')]);
    expect(await t.column('SELECT id FROM journal')).toEqual([]);
  });

  it("lets a subscriber send a statement of its own before each of the application's", async () => {
    const { dataSource, guard } = await connectGuarded(t.options, FORGETFUL);
    const heard = [];
    let own;
    dataSource.subscribers.push({
      beforeQuery({ query, queryRunner }) {
        heard.push(query);
        if (!query.includes('plan')) return (own = queryRunner.query('SELECT id FROM plan'));
      },
    });
    await sleep(5);
    // TypeORM 0.3.20 does not wait for the subscriber, so the runner is kept until both have ended.
    const runner = dataSource.createQueryRunner();
    expect(await guard.runAs({ tenantId: 1 }, () => runner.query('SELECT id FROM orders'))).toEqual([{ id: 1 }]);
    await own;
    await runner.release();
    expect(heard).toHaveLength(2);
  });
});

describeOn(named('mariadb', 'mysql'))('information_schema on $name', (database) => {
  const t = useDatabase(database, { schema: [...tenantTable('orders'), 'CREATE TABLE plan (id INT)'] });

  it.each([
    // MySQL itself refuses a table that is newer than the transaction.
    [
      'a table',
      'SELECT id FROM big WHERE id <= 4 ORDER BY id',
      database.name === 'mysql' ? 'ER_TABLE_DEF_CHANGED' : [{ id: 2 }, { id: 4 }],
    ],
    ['the table of a view', 'SELECT id FROM big_ids', 'UNSAFE_VIEW'],
  ])("skips %s that another connection's DDL holds, and the guard does not", async (_name, sql, expected) => {
    await t.raw('DROP TABLE IF EXISTS big');
    await t.raw('CREATE TABLE big (id INT PRIMARY KEY, tenant_id INT, note VARCHAR(99))');
    await t.raw(`INSERT INTO big SELECT seq, 1 + seq % 2, MD5(seq) FROM ${seriesOf(database, 100_000)}`);
    await t.raw('CREATE OR REPLACE VIEW big_ids AS SELECT id FROM big');
    const { dataSource, guard } = await connectGuarded(t.options, FORGETFUL);
    const outcome = await guard.runAs({ tenantId: 1 }, () =>
      dataSource.transaction(async (manager) => {
        await manager.query('INSERT INTO plan VALUES (1)');
        const altering = t.raw('ALTER TABLE big MODIFY note TEXT, LOCK = EXCLUSIVE');
        const states = () => t.column('SELECT state FROM information_schema.processlist WHERE db = DATABASE()');
        await vi.waitFor(async () => expect(await states()).toContain('copy to tmp table'), { interval: 1 });
        return manager
          .query(sql)
          .catch(({ code }) => code)
          .finally(() => altering);
      }),
    );
    expect(outcome).toEqual(expected);
  });

  it.each([
    'sql_select_limit = 0',
    'sql_select_limit = 1',
    'max_error_count = 0, sql_quote_show_create = 0',
    "sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES'",
    ...(database.name === 'mariadb' ? ["sql_mode = 'ORACLE'"] : []),
  ])('is read whole under %s', async (settings) => {
    await t.raw("DROP TABLE IF EXISTS `it's \\ odd`");
    await t.raw("CREATE TABLE `it's \\ odd` (id INT COMMENT 'a \\\\', `key` INT, tenant_id INT)");
    await t.raw("INSERT INTO `it's \\ odd` VALUES (1, 1, 1), (2, 2, 2)");
    const { dataSource, guard, as } = await connectGuarded({ ...t.options, poolSize: 1 }, { tenant: true });
    const runner = dataSource.createQueryRunner();
    await (await runner.connect()).promise().query(`SET SESSION ${settings}`);
    await runner.release();
    await guard.refresh();
    expect(guard.report()[0].policies.tenant).toEqual(expect.arrayContaining(['orders', "it's \\ odd"]));
    expect(await as(2, "SELECT id FROM `it's \\ odd` LIMIT 5")).toEqual([{ id: 2 }]);
  });

  it.each([
    ['rowsAsArray', { rowsAsArray: true }, [[2]]],
    ['nestTables', { nestTables: true }, [{ orders: { id: 2 } }]],
    ['typeCast', { typeCast: (field) => `<${field.string()}>` }, [{ id: '<2>' }]],
  ])("is read whatever the pool's %s", async (_name, extra, expected) => {
    const { dataSource, guard } = await connectGuarded(t.options, { tenant: true });
    // TypeORM itself cannot start with these.
    for (const connection of dataSource.driver.pool._allConnections.toArray()) Object.assign(connection.config, extra);
    await guard.refresh();
    expect(await guard.runAs({ tenantId: 2 }, () => dataSource.query('SELECT id FROM orders'))).toEqual(expected);
  });

  it.runIf(database.name === 'mariadb')('leaves generated tables readable', async () => {
    const { query } = await connectGuarded(t.options, { tenant: true });
    expect(await query('SELECT a.seq FROM seq_1_to_2 a, seq_1_to_3 b')).toHaveLength(6);
  });
});

describeOn(named('postgres'))('an old snapshot on $name', (database) => {
  const t = useDatabase(database);
  async function afterSnapshot(changes, sql) {
    const { dataSource, guard } = await connectGuarded(t.options, FORGETFUL);
    return guard.runAs({ tenantId: 1 }, () =>
      dataSource.transaction('REPEATABLE READ', async (manager) => {
        await manager.query('SELECT 1');
        for (const change of changes) await t.raw(change);
        await sleep(5);
        return manager.query(sql);
      }),
    );
  }

  it('does not hide a new column', async () => {
    await t.raw('CREATE TABLE grown AS SELECT 1 AS id');
    const outcome = await afterSnapshot(
      ['ALTER TABLE grown ADD tenant_id INT DEFAULT 2'],
      'SELECT id FROM grown',
    ).catch(({ code }) => code);
    expect(outcome).toBe('TABLE_NOT_KNOWN');
  });

  it('does not hide a new name, or a new table', async () => {
    for (const sql of tenantTable('old_name')) await t.raw(sql);
    expect(await afterSnapshot(['ALTER TABLE old_name RENAME TO new_name'], 'SELECT id FROM new_name')).toEqual([
      { id: 1 },
    ]);
    await expectRefusal(afterSnapshot(tenantTable('young'), 'INSERT INTO young (id) VALUES (3)'), 'TABLE_NOT_KNOWN');
  });

  it('does not refuse a table for a new column that no policy goes by', async () => {
    await t.raw('CREATE TABLE plain AS SELECT 1 AS id');
    expect(await afterSnapshot(['ALTER TABLE plain ADD note TEXT'], 'SELECT id FROM plain')).toEqual([{ id: 1 }]);
  });
});

describeOn(servers)('a replica of $name', (database) => {
  const schema = ['CREATE TABLE notes (id INT)', 'INSERT INTO notes VALUES (1), (2)', ...tenantTable('orders')];
  // A second database stands for a replica that has not replayed a change.
  const [primary, replica] = [useDatabase(database, { schema }), useDatabase(database, { schema })];
  async function open(poolSize = 2) {
    const replication = { master: { url: primary.options.url }, slaves: [{ url: replica.options.url }] };
    const opened = await connectGuarded({ type: database.name, replication, poolSize }, FORGETFUL);
    const onReplica = (table) =>
      opened.guard.runAs({ tenantId: 1 }, () =>
        opened.dataSource.createQueryBuilder().select('id').from(table, 't').getRawMany(),
      );
    await sleep(5);
    return { ...opened, onReplica };
  }

  it('is isolated, also in a table that the primary no longer has', async () => {
    for (const sql of tenantTable('dropped')) await replica.raw(sql);
    const { onReplica } = await open();
    expect([await onReplica('orders'), await onReplica('dropped')]).toEqual([[{ id: 1 }], [{ id: 1 }]]);
  });

  // On MariaDB the two stand-ins have different names, and so share no table.
  it.runIf(database.dialect === 'postgres')(
    "does not replace the primary's catalog, or answer by its own",
    async () => {
      const { onReplica, guard, as } = await open();
      await primary.raw('ALTER TABLE notes ADD tenant_id INT DEFAULT 2');
      await expect(onReplica('notes')).rejects.toThrow(/tenant_id/);
      guard.configure({ catalog: false });
      expect(await as(1, 'SELECT id FROM notes')).toEqual([]);
    },
  );

  it.runIf(database.dialect === 'postgres')('is refused if it lags while the primary is out of reach', async () => {
    await replica.raw('CREATE TABLE behind AS SELECT 1 AS id');
    await primary.raw('CREATE TABLE behind AS SELECT 1 AS id, 2 AS tenant_id');
    const { onReplica, dataSource } = await open(1);
    await expectRefusal(
      dataSource.transaction(() => onReplica('behind')),
      'TABLE_NOT_KNOWN',
    );
  });

  it('answers while every connection to the primary waits for it', async () => {
    const { onReplica, dataSource } = await open(1);
    expect(await dataSource.transaction(() => onReplica('orders'))).toEqual([{ id: 1 }]);
  });
});

describeOn(named('mariadb', 'mysql'))('a connection that $name has closed', (database) => {
  const t = useDatabase(database, { schema: tenantTable('orders') });

  it.each([{}, FORGETFUL])('fails a read, as it does without the guard (%j)', async (options) => {
    const { dataSource, guard } = await connectGuarded(t.options, options);
    const runner = dataSource.createQueryRunner();
    onTestFinished(() => runner.release());
    const connection = await runner.connect();
    const closed = new Promise((resolve) => connection.on('error', resolve));
    await (await connect(t.options)).query(`KILL ${connection.threadId}`);
    await closed;
    await sleep(5);
    await expect(guard.runAs({ tenantId: 1 }, () => runner.query('SELECT id FROM orders'))).rejects.toThrow(
      /closed state/,
    );
  });
});
