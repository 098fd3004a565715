import { WriteLimit } from 'nestjs-data-guard';
import { QueryFailedError } from 'typeorm';
import { beforeEach, expect, it } from 'vitest';
import { connect, connectGuarded } from '../support/connections';
import { describeOn, servers, where } from '../support/databases';
import { range, under, useDatabase } from '../support/harness';
import { logged } from '../support/logs';
import { sleep, untilRunning } from '../support/slow';

const WIDE = 'UPDATE stock SET n = n + 1 WHERE shelf = 1';
const ignore = () => undefined;

describeOn(servers)('a connection to $name whose state is not known', (database) => {
  const isPostgres = database.dialect === 'postgres';
  const t = useDatabase(database, { schema: ['CREATE TABLE stock (id INT PRIMARY KEY, shelf INT, n INT)'] });
  const stock = async () => (await t.query('SELECT id, n FROM stock ORDER BY id')).map(({ id, n }) => [id, n]);
  beforeEach(async () => {
    await t.empty('stock');
    await t.query('INSERT INTO stock VALUES (1, 1, 0), (2, 1, 0)');
  });

  async function poolOfOne(options = {}) {
    const one = await connectGuarded({ ...t.options, poolSize: 1 }, options);
    await one.query('UPDATE stock SET n = 0 WHERE shelf = 0');
    const session = async () =>
      (await one.query(`SELECT ${isPostgres ? 'pg_backend_pid()' : 'CONNECTION_ID()'} AS id`))[0].id;
    const first = await session();
    return {
      ...one,
      /** Whether the pool has another connection by now. Whichever it has must store a write. */
      async isReplaced() {
        await one.query('INSERT INTO stock VALUES (3, 2, 0)');
        expect(await t.column('SELECT id FROM stock WHERE id = 3')).toEqual([3]);
        return (await session()) !== first;
      },
    };
  }

  /** Runs work while row 1 is locked, and the driver itself gives up on any statement after a moment. */
  async function impatiently({ dataSource }, work) {
    const holder = (await connect(t.options)).createQueryRunner();
    await holder.startTransaction();
    await holder.query('SELECT 1 FROM stock WHERE id = 1 FOR UPDATE');
    const runner = dataSource.createQueryRunner();
    const client = await runner.connect();
    await runner.release();
    const { query } = client;
    if (isPostgres) client.connectionParameters.query_timeout = 300;
    else client.query = (sql, ...rest) => query.call(client, { ...(sql.sql ? sql : { sql }), timeout: 300 }, ...rest);
    await expect(work()).rejects.toThrow(/timeout|released|closed/);
    await holder.rollbackTransaction().finally(() => holder.release());
  }

  it.each([
    ['in a transaction', {}, ({ dataSource }) => dataSource.transaction((manager) => manager.query(WIDE))],
    [
      'that the transaction catches',
      {},
      ({ dataSource }) => dataSource.transaction((manager) => manager.query(WIDE).catch(ignore)),
    ],
    ['under the write limit', { writeLimit: true }, ({ query }) => query(WIDE)],
    [
      'under the write limit, that the transaction catches',
      { writeLimit: { rows: 2 } },
      ({ dataSource }) => dataSource.transaction((manager) => manager.query(WIDE).catch(ignore)),
    ],
  ])("is closed after the driver's timeout %s, and the write is not kept", async (_name, options, work) => {
    const one = await poolOfOne(options);
    await impatiently(one, () => work(one));
    expect(await one.isReplaced()).toBe(true);
    expect(await stock()).toEqual(range(3, (id) => [id, 0]));
    expect(logged(/connection was closed.*timeout/)).toHaveLength(1);
  });

  it("is not returned to the pool after the driver's timeout outside a transaction", async () => {
    const one = await poolOfOne();
    await impatiently(one, () => one.query('SELECT 1 FROM stock WHERE id = 1 FOR UPDATE'));
    expect(await one.isReplaced()).toBe(true);
  });

  it.each([
    ['a ROLLBACK', (work) => (manager) => work(manager), /^Undo it\.$/],
    // The COMMIT finds its connection closed, which each driver has its own words for.
    [
      'a nested rollback',
      (work) => (manager) => manager.transaction(work).catch(ignore),
      /released|closed|not queryable/,
    ],
  ])('is closed when %s fails', async (_name, around, message) => {
    const one = await poolOfOne();
    const veto = ({ query }) => (query.startsWith('ROLLBACK') ? Promise.reject(new Error('No.')) : undefined);
    one.dataSource.subscribers.push({ beforeQuery: veto });
    const work = (manager) => manager.query(WIDE).then(() => Promise.reject(new Error('Undo it.')));
    await expect(one.dataSource.transaction(around(work))).rejects.toThrow(message);
    expect(await one.isReplaced()).toBe(true);
    expect(await stock()).toEqual(range(3, (id) => [id, 0]));
  });

  it('is closed when its runner is released inside a transaction', async () => {
    const one = await poolOfOne();
    const runner = one.dataSource.createQueryRunner();
    await runner.startTransaction();
    await runner.query(WIDE);
    await runner.release();
    expect(await one.isReplaced()).toBe(true);
    expect([await stock(), logged(/released inside its transaction/).length]).toEqual([range(3, (id) => [id, 0]), 1]);
  });

  it('is not one that the server has merely refused something on', async () => {
    const one = await poolOfOne({ writeLimit: { rows: 1 } });
    await expect(one.query(WIDE)).rejects.toMatchObject({ code: 'WRITE_LIMIT_EXCEEDED' });
    for (const sql of ['UPDATE stock SET id = 1 WHERE shelf = 1', 'ROLLBACK TO SAVEPOINT unheard_of']) {
      await expect(one.query(sql)).rejects.toThrow(QueryFailedError);
      await expect(one.dataSource.transaction((manager) => manager.query(sql))).rejects.toThrow(QueryFailedError);
    }
    expect(await one.isReplaced()).toBe(false);
  });

  it.runIf(isPostgres)('does not keep destroy() waiting for its statement', async () => {
    const one = await poolOfOne();
    const running = one.query(`SELECT ${sleep(database, 600)}`).catch(() => 'failed');
    await untilRunning(1, database, t.raw);
    await one.dataSource.destroy();
    expect(await running).toBe('failed');
  });
});

describeOn(where(({ dialect }) => dialect !== 'mariadb'))('a commit that fails on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      'CREATE TABLE room (id INT PRIMARY KEY)',
      'CREATE TABLE seat (id INT PRIMARY KEY, n INT, room_id INT REFERENCES room DEFERRABLE INITIALLY DEFERRED)',
      'INSERT INTO room VALUES (1)',
    ],
  });
  const [BREAK, COUNT] = ['room_id = 9', 'n = n + 1'].map((change) => `UPDATE seat SET ${change} WHERE n >= 0`);
  beforeEach(async () => {
    await t.use({ writeLimit: true });
    await t.empty('seat');
    await t.query('INSERT INTO seat VALUES (1, 0, 1)');
  });

  it('leaves the next write a transaction of its own', async () => {
    const runner = t.dataSource.createQueryRunner();
    for (let round = 0; round < 50; round++) {
      const unlimited = () => under(WriteLimit({ rows: 0 }), () => runner.query('DELETE FROM room WHERE id < 0'));
      const outcomes = await Promise.allSettled([runner.query(BREAK), runner.query(COUNT), unlimited()]);
      expect(outcomes.map(({ status }) => status)).toEqual(['rejected', 'fulfilled', 'fulfilled']);
    }
    await runner.release();
    expect(await t.query('SELECT n, room_id FROM seat')).toEqual([{ n: 50, room_id: 1 }]);
  });

  it('is followed as the database does it: PostgreSQL has rolled back, and SQLite has not', async () => {
    const runner = t.dataSource.createQueryRunner();
    const cached = async (target) =>
      (await t.guard.cached({ ttl: 60_000 }, () => target.query('SELECT n FROM seat')))[0].n;
    expect(await cached(runner)).toBe(0);
    if (database.dialect === 'postgres') await runner.startTransaction();
    else await runner.query('BEGIN');
    await runner.query(BREAK);
    await expect(runner.query('COMMIT')).rejects.toThrow(QueryFailedError);
    await runner.query(COUNT);
    expect(await cached(runner)).toBe(1);
    if (database.isServer) expect(await cached(t.dataSource)).toBe(1);
    await (database.dialect === 'postgres' ? runner.rollbackTransaction() : runner.query('ROLLBACK'));
    await runner.release();
    expect(await cached(t.dataSource)).toBe(database.dialect === 'postgres' ? 1 : 0);
  });
});

describeOn(where(({ dialect }) => dialect !== 'postgres'))('a transaction that $name ends by itself', (database) => {
  const t = useDatabase(database, {
    schema: ['CREATE TABLE seat (id INT PRIMARY KEY, n INT)', 'INSERT INTO seat VALUES (1, 0), (2, 0)'],
  });

  it('leaves later writes committed, and no cached read of them stale', async () => {
    await t.use({ writeLimit: true });
    const cached = async () =>
      (await t.guard.cached({ ttl: 60_000 }, () => t.query('SELECT n FROM seat WHERE id = 1')))[0].n;
    const runner = t.dataSource.createQueryRunner();
    await runner.query('BEGIN');
    if (database.dialect === 'mariadb') await runner.query('CREATE TABLE commits_at_once (id INT)');
    else await expect(runner.query('UPDATE OR ROLLBACK seat SET id = 1 WHERE n = 0')).rejects.toThrow(/UNIQUE/);
    expect(await cached()).toBe(0);
    await runner.query('UPDATE seat SET n = 1 WHERE n = 0');
    expect(await cached()).toBe(1);
    await runner.release();
  });
});
