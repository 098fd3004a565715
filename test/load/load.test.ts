import { setTimeout as sleep } from 'node:timers/promises';
import { DataSource } from 'typeorm';
import { expect, it, onTestFinished, vi } from 'vitest';
import { describeOn, named, servers } from '../support/databases';
import { initdb, ownPgBouncer, ownPostgres, pgbouncer } from '../support/own-servers';
import { isLong } from '../support/scale';
import { startTraffic } from './traffic';

const REQUESTS = isLong ? 100_000 : 1600;
const timeout = isLong ? 1_800_000 : 180_000;

async function connectionTo(database) {
  const { options, drop } = await database.create();
  onTestFinished(drop);
  return options;
}

async function traffic(...options) {
  const started = await startTraffic(...options);
  onTestFinished(started.stop);
  return started;
}

async function expectSound(load) {
  expect(load.tally).toMatchObject({ foreignRows: 0, unguardedStatements: 0 });
  await vi.waitFor(() => expect(load.borrowed()).toBe(0), 10_000);
  expect(await load.misplacedRows()).toEqual([]);
}

async function expectCleanRun(load) {
  await load.send(REQUESTS);
  expect(load.tally).toMatchObject({ answered: REQUESTS, unexpected: 0 });
  await expectSound(load);
}

const BUDGETS = { timeout: { ms: 120_000, cancelOnDisconnect: true }, budget: { mode: 'throw' }, writeLimit: true };

async function expectHangUpsHarmless(load) {
  const requests = REQUESTS / (isLong ? 5 : 2);
  await load.send(requests, true);
  if (isLong) console.log(load.tally);
  expect(load.tally).toMatchObject({ answered: requests * 0.9, unexpected: 0 });
  expect(load.tally.slowReadsSent).toBeGreaterThan(0);
  await expectSound(load);
  expect(await load.slowReadsRunning()).toBe(0);
}

/** Causes faults until requests have failed for them, and then expects none to fail. */
async function expectRecovery(load, fault) {
  for (let round = 0; round < 10 && (round < 2 || load.tally.unexpected === 0); round++) {
    await Promise.all([load.send(1000), sleep(100).then(fault)]);
  }
  expect(load.tally.unexpected).toBeGreaterThan(0);
  await load.send(200);
  const { unexpected } = load.tally;
  await load.send(400);
  expect(load.tally.unexpected).toBe(unexpected);
  await expectSound(load);
}

describeOn(servers)('load on $name', { timeout }, (database) => {
  it('shows no foreign row', async () => expectCleanRun(await traffic(await connectionTo(database))));

  it('frees the connections of clients that hang up on slow reads', async () =>
    expectHangUpsHarmless(await traffic(await connectionTo(database), BUDGETS)));

  it('survives connections that are killed mid-query', async () => {
    const options = await connectionTo(database);
    const admin = await new DataSource({ ...options, poolSize: 1 }).initialize();
    onTestFinished(() => admin.destroy());
    await expectRecovery(await traffic(options), async () => {
      if (database.dialect === 'postgres') {
        await admin.query(
          'SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()',
        );
        return;
      }
      const others = await admin.query(
        'SELECT id FROM information_schema.processlist WHERE db = DATABASE() AND id <> CONNECTION_ID()',
      );
      for (const { id } of others) await admin.query(`KILL ${id}`).catch(() => {});
    });
  });
});

describeOn(named('postgres'))('load on PostgreSQL', { timeout }, (database) => {
  it.runIf(pgbouncer)('through PgBouncer in transaction mode', async () => {
    const bouncer = await ownPgBouncer((await connectionTo(database)).url);
    onTestFinished(bouncer.remove);
    await expectCleanRun(await traffic({ type: 'postgres', url: bouncer.url }));
  });

  it.runIf(pgbouncer)('with clients that hang up, through PgBouncer', async () => {
    const bouncer = await ownPgBouncer((await connectionTo(database)).url);
    onTestFinished(bouncer.remove);
    await expectHangUpsHarmless(await traffic({ type: 'postgres', url: bouncer.url }, BUDGETS));
  });

  it("with TypeORM's replication", async () => {
    const { url } = await connectionTo(database);
    const load = await traffic({ type: 'postgres', replication: { master: { url }, slaves: [{ url }] } });
    await expectCleanRun(load);
    expect(load.dataSource.driver.slaves[0].totalCount).toBeGreaterThan(0);
  });

  it('with prepared statements', async () =>
    expectCleanRun(await traffic(await connectionTo(database), { preparedStatements: { max: 3 } })));

  it.runIf(initdb)('across a restart of the database', async () => {
    const server = await ownPostgres();
    onTestFinished(server.remove);
    await expectRecovery(await traffic({ type: 'postgres', url: server.url }), server.restart);
  });
});
