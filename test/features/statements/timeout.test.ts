import { QueryTimeout } from 'nestjs-data-guard';
import { QueryFailedError } from 'typeorm';
import { beforeEach, expect, it, onTestFinished } from 'vitest';
import { connect, connectGuarded, userWith } from '../../support/connections';
import { describeOn, named, servers } from '../../support/databases';
import { blog, Post } from '../../support/entities';
import { expectRefusal, metric, under, useDatabase } from '../../support/harness';
import { logged } from '../../support/logs';
import { sleep, untilRunning } from '../../support/slow';

const CODE = 'QUERY_TIMEOUT';
/** Statements that are meant to pass have the option's long limit, so a busy machine fails none. */
const OPTIONS = { timeout: { ms: 50_000 } };
const hurried = (work, ms = 100) => under(QueryTimeout(ms), work);

function usePosts(database) {
  const t = useDatabase(database, { entities: blog });
  beforeEach(async () => {
    await t.use(OPTIONS);
    await t.empty('post');
    await t.raw('INSERT INTO post (id, tenant_id, score) VALUES (1, 1, 0), (2, 1, 0)');
  });
  return Object.assign(t, { scores: () => t.column('SELECT score FROM post ORDER BY id') });
}

describeOn(servers)('timeouts on $name', (database) => {
  const t = usePosts(database);
  const FOR_EVER = `SELECT ${sleep(database)} AS slept`;
  const untilIdle = (text?) => untilRunning(0, database, t.raw, text);
  const poolOfOne = (options = OPTIONS, connection = t.options) =>
    connectGuarded({ ...connection, entities: blog, poolSize: 1 }, options);
  const SESSION = `SELECT ${database.dialect === 'postgres' ? 'pg_backend_pid()' : 'CONNECTION_ID()'} AS id`;

  /** Holds the lock of post 2 until the function that it gives is called. */
  async function lockSecond() {
    const runner = (await connect(t.options)).createQueryRunner();
    await runner.startTransaction();
    await runner.query('SELECT id FROM post WHERE id = 2 FOR UPDATE');
    return () => runner.rollbackTransaction().then(() => runner.release());
  }

  it('ends a read on the server, names its caller and counts it', async () => {
    await t.use({ timeout: { ms: 500 } });
    const before = await metric('data_guard_refusals_total', { code: CODE });
    class Reports {
      async yearly() {
        await t.dataSource.query(FOR_EVER);
      }
    }
    const error = await expectRefusal(new Reports().yearly(), CODE, /took more than 500 ms/);
    expect([error.caller, error.getStatus()]).toEqual(['Reports.yearly', 504]);
    expect(await metric('data_guard_refusals_total', { code: CODE })).toBe(before + 1);
    await untilIdle();
  });

  it('ends a repository call and a prepared statement, by a decorator alone', async () => {
    await t.use({ tenant: true, preparedStatements: true });
    const read = () =>
      t
        .repo(Post)
        .createQueryBuilder('p')
        .where(`NOT ${sleep(database)}`)
        .getMany();
    for (const tenant of [1, 1])
      await expectRefusal(
        t.as(tenant, () => hurried(read)),
        CODE,
      );
    await untilIdle();
  });

  it('is lengthened or lifted by @QueryTimeout(), and by unguarded()', async () => {
    await t.use({ timeout: { ms: 20 } });
    const slow = `SELECT 'done' AS n, ${sleep(database, 0.1)}`;
    for (const read of [
      () => hurried(() => t.query(slow), 0),
      () => hurried(() => t.query(slow), 50_000),
      () => t.raw(slow),
    ])
      expect(await read()).toMatchObject([{ n: 'done' }]);
  });

  it('works on a pool of one, which keeps its connection and gets no setting', async () => {
    const { query, sent } = await poolOfOne();
    const session = await query(SESSION);
    await expectRefusal(
      hurried(() => query(FOR_EVER)),
      CODE,
    );
    expect(await query(SESSION)).toEqual(session);
    expect(await hurried(() => query(`SELECT 'done' AS n, ${sleep(database, 0.3)}`), 0)).toMatchObject([{ n: 'done' }]);
    expect(sent.filter((sql) => /^SET\b/i.test(sql))).toEqual([]);
  });

  it('needs no privilege', async () => {
    const { query } = await poolOfOne(OPTIONS, await userWith(t, ['SELECT ON post']));
    await expectRefusal(
      hurried(() => query(FOR_EVER)),
      CODE,
    );
    await untilIdle();
  });

  it.each([
    ['a raw write', (dataSource) => dataSource.query('UPDATE post SET score = 1 WHERE id = 1')],
    ['a save', (dataSource) => dataSource.manager.save(Post, { tenantId: 1, score: 1 })],
    ['a transaction', (dataSource) => dataSource.transaction((manager) => manager.delete(Post, 1))],
    [
      'a serializable transaction',
      (dataSource) => dataSource.transaction('SERIALIZABLE', (manager) => manager.delete(Post, 1)),
    ],
    ['what follows connect()', (dataSource) => dataSource.createQueryRunner().connect()],
    ['a limited write', (dataSource) => dataSource.query('DELETE FROM post WHERE id > 0')],
    ['a table that is new to the catalog', (dataSource) => dataSource.query('SELECT * FROM unheard_of')],
  ])('counts the wait for a connection, and never sends %s', async (_name, work) => {
    const { dataSource, guard, query } = await poolOfOne({ ...OPTIONS, writeLimit: true, tenant: true });
    const holder = dataSource.createQueryRunner();
    await holder.connect();
    await guard.runAs({ tenantId: 1 }, async () => {
      await expectRefusal(
        hurried(() => work(dataSource)),
        CODE,
        /waited 100 ms for a connection/,
      ).finally(() => holder.release());
      expect(await query('SELECT score FROM post')).toEqual([{ score: 0 }, { score: 0 }]);
    });
    expect(await t.scores()).toEqual([0, 0]);
  });

  it("counts that wait for TypeORM's cache, and the wait for another caller's cached read", async () => {
    const { dataSource, cached } = await poolOfOne(OPTIONS, { ...t.options, cache: true, synchronize: true });
    const holder = dataSource.createQueryRunner();
    await holder.connect();
    await expectRefusal(
      hurried(() => dataSource.manager.find(Post, { cache: true })),
      CODE,
    ).finally(() => holder.release());
    const slow = `SELECT id FROM post WHERE id = 1 AND NOT ${sleep(database, 2)}`;
    const patient = cached(slow);
    await untilRunning(1, database, t.raw);
    await expectRefusal(
      hurried(() => cached(slow)),
      CODE,
    );
    expect(await patient).toEqual([{ id: 1 }]);
  });

  it('lets a runner try its transaction again after such a wait', async () => {
    const { dataSource } = await poolOfOne();
    const [holder, runner] = [dataSource.createQueryRunner(), dataSource.createQueryRunner()];
    const work = () => runner.manager.transaction((manager) => manager.update(Post, 1, { score: 1 }));
    await holder.connect();
    await expectRefusal(hurried(work), CODE).finally(() => holder.release());
    await work().finally(() => runner.release());
    expect(await t.scores()).toEqual([1, 0]);
  });

  it('fails a lazy relation without ending the process', async () => {
    const { dataSource } = await poolOfOne();
    const [post, holder] = [await dataSource.manager.findOneBy(Post, { id: 1 }), dataSource.createQueryRunner()];
    await holder.connect();
    await expectRefusal(
      hurried(() => post.lazyNotes),
      CODE,
    ).finally(() => holder.release());
  });

  it('lets destroy() finish while a statement runs', async () => {
    const { dataSource, query } = await poolOfOne();
    const running = query(`SELECT ${sleep(database, 0.5)}`).catch(() => {});
    await untilRunning(1, database, t.raw);
    await Promise.all([dataSource.destroy(), running]);
    expect(dataSource.isInitialized).toBe(false);
  });

  it('ends a function that writes, and reports it only when it is undone', async () => {
    const write = 'UPDATE post SET score = 1 WHERE id > 0';
    await t.raw(
      database.dialect === 'postgres'
        ? `CREATE FUNCTION pay() RETURNS int LANGUAGE sql AS '${write}; SELECT 1'`
        : `CREATE FUNCTION pay() RETURNS INT BEGIN ${write}; RETURN 1; END`,
    );
    const unlock = await lockSecond();
    await expectRefusal(
      hurried(() => t.query('SELECT pay()')),
      CODE,
    ).finally(unlock);
    expect(await t.scores()).toEqual([0, 0]);
  });

  it('lets a write finish that an end would leave half done', async () => {
    const pause = sleep(database, 0.3);
    const steps = `UPDATE steps SET done = 1 WHERE id = 1; COMMIT; UPDATE steps SET done = 1 WHERE NOT ${pause}`;
    await t.raw(
      `CREATE TABLE steps ${database.dialect === 'postgres' ? 'AS' : 'ENGINE = MyISAM'} SELECT id, score AS done FROM post`,
    );
    await t.query('SELECT * FROM steps');
    const sql =
      database.dialect === 'postgres' ? `DO $$ BEGIN ${steps}; END $$` : `UPDATE steps SET done = 1 WHERE NOT ${pause}`;
    await hurried(() => t.query(sql), 400);
    expect(await t.column('SELECT done FROM steps')).toEqual([1, 1]);
  });

  it.runIf(database.dialect === 'postgres')(
    'does not report such a commit after a result that was refused first',
    async () => {
      await t.use({ ...OPTIONS, limit: false, resultSize: { warnRows: 1, maxRows: 2 } });
      const large =
        "SELECT repeat('x', 20000), pg_sleep(CASE WHEN n > 5 THEN 60 ELSE 0 END) FROM generate_series(1, 9) n";
      const work = t.dataSource.transaction(async (manager) => {
        await manager.update(Post, 1, { score: 1 });
        await expectRefusal(
          hurried(() => manager.query(large), 500),
          'RESULT_TOO_LARGE',
        );
      });
      await expectRefusal(work, CODE);
    },
  );

  it.each(['beforeQuery', 'afterQuery'])(
    'lets a %s subscriber query while another statement waits for the catalog',
    async (name) => {
      const { dataSource, guard, query } = await poolOfOne({ ...OPTIONS, tenant: true });
      await t.raw(`CREATE TABLE unread_${name.length} (id INT)`);
      await guard.runAs({ tenantId: 1 }, async () => {
        await query('SELECT id FROM post');
        dataSource.subscribers.push({
          [name]: ({ query: sql, queryRunner }) => (/^UPDATE/.test(sql) ? queryRunner.query('SELECT 1') : undefined),
        });
        await dataSource.transaction((manager) =>
          Promise.all([
            manager.query('UPDATE post SET score = 1 WHERE id = 1'),
            manager.query(`SELECT id FROM unread_${name.length}`),
          ]),
        );
      });
      expect(await t.scores()).toEqual([1, 0]);
    },
  );

  it('ends a write that waits for a lock, and leaves nothing of it', async () => {
    const unlock = await lockSecond();
    await expectRefusal(
      hurried(() => t.query('UPDATE post SET score = 1 WHERE id > 0')),
      CODE,
    ).finally(unlock);
    await untilIdle('UPDATE post');
    expect(await t.scores()).toEqual([0, 0]);
  });

  it('ends a write under the write limit in the same way', async () => {
    const { query } = await poolOfOne({ ...OPTIONS, writeLimit: true });
    const unlock = await lockSecond();
    await expectRefusal(
      hurried(() => query('UPDATE post SET score = 1 WHERE id > 0')),
      CODE,
    ).finally(unlock);
    await query('UPDATE post SET score = 2 WHERE id > 1');
    expect(await t.scores()).toEqual([0, 2]);
  });

  it('rolls back the transaction that it fails', async () => {
    const { dataSource, query } = await poolOfOne();
    const work = dataSource.transaction(async (manager) => {
      await manager.update(Post, 1, { score: 1 });
      await hurried(() => manager.query(FOR_EVER));
    });
    await expectRefusal(work, CODE);
    expect(await query('SELECT score FROM post')).toEqual([{ score: 0 }, { score: 0 }]);
  });

  it('does not report a commit that the server turns into a rollback', async () => {
    const work = t.dataSource.transaction(async (manager) => {
      await manager.update(Post, 1, { score: 1 });
      await expectRefusal(
        hurried(() => manager.query(FOR_EVER)),
        CODE,
      );
    });
    const isKept = database.dialect === 'mariadb';
    await (isKept ? work : expectRefusal(work, CODE));
    expect(await t.scores()).toEqual([isKept ? 1 : 0, 0]);
  });

  it('lets a transaction go on after the savepoint around it', async () => {
    await t.dataSource.transaction(async (manager) => {
      await manager.update(Post, 1, { score: 1 });
      await expectRefusal(
        manager.transaction((inner) => hurried(() => inner.query(FOR_EVER))),
        CODE,
      );
      await manager.update(Post, 2, { score: 2 });
    });
    expect(await t.scores()).toEqual([1, 2]);
  });

  it('leaves alone the statement that is ahead of it on its connection', async () => {
    const runner = t.dataSource.createQueryRunner();
    onTestFinished(() => runner.release());
    const ahead = hurried(() => runner.query(`SELECT 'done' AS n, ${sleep(database, 0.5)} AS slept`), 0);
    await expectRefusal(
      hurried(() => runner.query('DELETE FROM post WHERE id = 1'), 20),
      CODE,
    );
    expect((await ahead).map(({ n, slept }) => [n, Number(slept)])).toEqual([['done', 0]]);
    await runner.query('SELECT 1');
    expect(await t.scores()).toEqual([0, 0]);
  });

  it('lets a subscriber use the connection of the statement that it hears of', async () => {
    const { dataSource, query } = await poolOfOne({ ...OPTIONS, writeLimit: true });
    const tell = ({ query: sql, queryRunner }) =>
      /^UPDATE post/.test(sql) ? queryRunner.query("INSERT INTO tag (tenant_id, name) VALUES (1, 'heard')") : undefined;
    dataSource.subscribers.push({ beforeQuery: tell, afterQuery: tell });
    await query('UPDATE post SET score = 1 WHERE id > 0');
    expect([await t.scores(), await t.column('SELECT name FROM tag')]).toEqual([
      [1, 1],
      ['heard', 'heard'],
    ]);
  });

  it('ends a read on a replica', async () => {
    const { type, url } = t.options;
    const { dataSource } = await connectGuarded({ type, replication: { master: { url }, slaves: [{ url }] } }, OPTIONS);
    const replica = dataSource.createQueryRunner('slave');
    await expectRefusal(
      hurried(() => replica.query(FOR_EVER)),
      CODE,
    ).finally(() => replica.release());
    await untilIdle();
  });

  it("passes on the database's own errors", async () => {
    await expect(t.query('SELECT missing FROM post')).rejects.toThrow(QueryFailedError);
  });

  it('only reports while it is observed', async () => {
    await t.use({ timeout: { ms: 20 }, observe: ['timeout'] });
    expect(await t.query(`SELECT id, ${sleep(database, 0.1)} FROM post WHERE id = 1`)).toMatchObject([{ id: 1 }]);
    expect(t.guard.findings()).toMatchObject([{ code: CODE, table: 'post', count: 1 }]);
  });
});

describeOn(named('sqljs', 'better-sqlite3'))('timeouts on $name', (database) => {
  const t = usePosts(database);
  const counting = (end) => `WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c WHERE n < ${end})`;

  it('ends a read between its rows', async () => {
    await t.use({ ...OPTIONS, limit: false, resultSize: false });
    await expectRefusal(
      hurried(() => t.query(`${counting(1e12)} SELECT n FROM c`), 20),
      CODE,
    );
    expect(await t.scores()).toEqual([0, 0]);
  });

  it('lets a write finish, and reports it as done', async () => {
    await hurried(() => t.query(`UPDATE post SET score = (${counting(2e6)} SELECT MAX(n) FROM c) WHERE id = 1`), 50);
    expect([await t.scores(), logged(/cannot be ended/).length]).toEqual([[2e6, 0], 1]);
  });
});

describeOn(named('pglite'))('timeouts on $name, which cannot cancel', (database) => {
  const t = usePosts(database);

  it('reports a late write as done', async () => {
    await hurried(() => t.query(`UPDATE post SET score = 1 WHERE id = 1 AND NOT ${sleep(database, 0.6)}`), 300);
    expect(await t.scores()).toEqual([1, 0]);
  });
});

it.each([[-1], [1.5], ['soon'], [undefined], [NaN]])('refuses @QueryTimeout(%j)', (ms) => {
  expect(() => QueryTimeout(ms)).toThrow(expect.objectContaining({ code: 'INVALID_OPTION' }));
});
