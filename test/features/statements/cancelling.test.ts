import { QueryTimeout } from 'nestjs-data-guard';
import { expect, it, onTestFinished } from 'vitest';
import { connect, connectGuarded } from '../../support/connections';
import { describeOn, named, servers } from '../../support/databases';
import { expectRefusal, range, under, useDatabase } from '../../support/harness';
import { initdb, openssl, ownPgBouncer, ownPostgres, pgbouncer } from '../../support/own-servers';
import { isLong } from '../../support/scale';
import { sleep, untilRunning } from '../../support/slow';

const RACES = isLong ? 10_000 : 400;
const LANES = 4;
const LIMIT_MS = 5;
const schema = ['CREATE TABLE lane (id INT PRIMARY KEY, done INT)'];
const hurried = (work, ms = LIMIT_MS) => under(QueryTimeout(ms), work);

/**
 * A statement that ends about when its cancel arrives, and one behind it on the same connection that a late cancel
 * would hit. The length of the first follows the outcomes, so that it stays at the edge on any machine.
 */
async function race(database, options, id, tally) {
  const { dataSource, query } = await connectGuarded({ ...options, poolSize: 1 }, {});
  await query(`INSERT INTO lane VALUES (${id}, 0)`);
  let [ms, done] = [LIMIT_MS, 0];
  for (const n of range(RACES / LANES)) {
    const pause = sleep(database, (ms / 1000).toFixed(5));
    const isWrite = n % 2 === 0;
    const sql = isWrite
      ? `UPDATE lane SET done = done + 1 WHERE id = ${id} AND NOT ${pause}`
      : `SELECT ${pause} AS cut`;
    // Through the pool, or at once on one runner.
    const runner = n % 4 < 2 ? undefined : dataSource.createQueryRunner();
    const first = hurried(() => dataSource.query(sql, [], runner));
    const next = dataSource.query(`SELECT ${sleep(database, 0.004)} AS cut`, [], runner);
    const [outcome, following] = await Promise.allSettled([first, next]);
    await runner?.release();
    if (following.status === 'rejected' || Number(following.value[0].cut) !== 0) tally.nextWasHit++;
    if (outcome.status === 'rejected') expect(outcome.reason).toMatchObject({ code: 'QUERY_TIMEOUT' });
    else if (isWrite) done++;
    else expect(Number(outcome.value[0].cut)).toBe(0);
    tally[outcome.status]++;
    ms = Math.max(0, ms + (outcome.status === 'rejected' ? -0.25 : 0.25));
  }
  expect(await query(`SELECT done FROM lane WHERE id = ${id}`)).toEqual([{ done }]);
}

async function expectNoLateCancel(database, options, firstLane) {
  const tally = { fulfilled: 0, rejected: 0, nextWasHit: 0 };
  await Promise.all(range(LANES, (lane) => race(database, options, firstLane + lane, tally)));
  if (isLong) console.log(tally);
  expect(tally.nextWasHit).toBe(0);
  expect(Math.min(tally.fulfilled, tally.rejected)).toBeGreaterThan(0);
}

const timeout = isLong ? 1_800_000 : 120_000;

describeOn(servers)('a cancel on $name', { timeout }, (database) => {
  const t = useDatabase(database, { schema });

  it('never hits the next statement, and a write is either reported as done or not applied', () =>
    expectNoLateCancel(database, t.options, 0));
});

describeOn(named('postgres'))('a cancel on PostgreSQL', { timeout }, (database) => {
  const t = useDatabase(database, { schema });
  const FOR_EVER = `SELECT ${sleep(database)}`;

  async function throughBouncer() {
    const bouncer = await ownPgBouncer(t.options.url);
    onTestFinished(bouncer.remove);
    return { type: 'postgres', url: bouncer.url };
  }

  it.runIf(pgbouncer)("never hits another client's statement through PgBouncer", async () =>
    expectNoLateCancel(database, await throughBouncer(), 10),
  );

  it.runIf(pgbouncer)('ends more reads than PgBouncer has connections for, in transactions too', async () => {
    const { dataSource, query } = await connectGuarded({ ...(await throughBouncer()), poolSize: 8 }, {});
    const reads = range(8, (n) =>
      n % 2
        ? hurried(() => query(FOR_EVER), 200)
        : dataSource.transaction((manager) => hurried(() => manager.query(FOR_EVER), 200)),
    );
    await Promise.all(reads.map((read) => expectRefusal(read, 'QUERY_TIMEOUT')));
    expect(await query('SELECT 1 AS n')).toEqual([{ n: 1 }]);
    await untilRunning(0, database, t.raw);
  });

  it.runIf(initdb && openssl)('reaches the replica that runs the read, over TLS or a Unix socket', async () => {
    const server = await ownPostgres({ tls: true });
    onTestFinished(server.remove);
    const secure = { url: server.url, ssl: { ca: server.certificate, checkServerIdentity: () => undefined } };
    const admin = await connect({ type: 'postgres', ...secure, poolErrorHandler: () => {} });
    for (const replica of [secure, { ...server.socket, username: 'postgres', database: 'postgres' }]) {
      const replication = { master: { url: t.options.url }, slaves: [replica] };
      const { dataSource } = await connectGuarded({ type: 'postgres', replication, poolErrorHandler: () => {} }, {});
      const runner = dataSource.createQueryRunner('slave');
      await runner.connect();
      await expectRefusal(
        hurried(() => runner.query(FOR_EVER), 500),
        'QUERY_TIMEOUT',
        /was ended/,
      ).finally(() => runner.release());
      await untilRunning(0, database, (sql) => admin.query(sql));
    }
  });
});
