import { expect, it, onTestFinished, vi } from 'vitest';
import { describeOn, servers } from '../../../support/databases';
import { LEDGER, useTables } from './ledger';

describeOn(servers)('concurrent writes to an inheriting table on $name', (database) => {
  const t = useTables(database, LEDGER, { tenant: true, foreignKeys: true });

  async function begin() {
    const runner = t.dataSource.createQueryRunner();
    onTestFinished(() => runner.release());
    await runner.startTransaction('READ COMMITTED');
    return {
      run: (sql) => t.as(1, () => runner.query(sql, undefined, true)),
      commit: () => runner.commitTransaction(),
    };
  }

  const WAITING = {
    postgres: "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'",
    mariadb:
      "SELECT 1 FROM information_schema.PROCESSLIST WHERE db = DATABASE() AND info LIKE '%qty < 99%' AND id <> CONNECTION_ID()",
  };

  it.each([
    'UPDATE line SET qty = 7 WHERE id = 2 AND qty < 99',
    'SELECT id FROM line WHERE id = 2 AND qty < 99 FOR UPDATE',
  ])('%s finds a row that moves to another parent while it waits', async (sql) => {
    const [mover, waiter] = [await begin(), await begin()];
    await mover.run('UPDATE line SET invoice_id = 2 WHERE id = 2');
    const waiting = waiter.run(sql);
    await vi.waitFor(async () => expect(await t.raw(WAITING[database.dialect])).toHaveLength(1), 20_000);
    await mover.commit();
    const { affected, records } = await waiting;
    await waiter.commit();
    expect(affected ?? records.length).toBe(1);
  });

  it('lets two transactions under READ COMMITTED update a child each, and then the parent', async () => {
    const both = [await begin(), await begin()];
    for (const [at, { run }] of both.entries()) await run(`UPDATE line SET qty = 0 WHERE id = ${at + 1}`);
    await Promise.all(
      both.map(({ run, commit }) => run('UPDATE invoice SET customer_id = NULL WHERE id = 1').then(commit)),
    );
    expect(await t.column('SELECT qty FROM line WHERE id < 3')).toEqual([0, 0]);
  });
});
