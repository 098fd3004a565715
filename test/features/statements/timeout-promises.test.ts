import { QueryTimeout } from 'nestjs-data-guard';
import { setTimeout as pause } from 'node:timers/promises';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { connect, connectGuarded, userWith } from '../../support/connections';
import { describeOn, named } from '../../support/databases';
import { expectRefusal, under, useDatabase } from '../../support/harness';
import { logged } from '../../support/logs';
import { initdb, ownPostgres } from '../../support/own-servers';

const hurried = (work) => under(QueryTimeout(200), work);

describe.runIf(initdb && named('postgres').length > 0)('a commit that waits for a synchronous standby', () => {
  it('is never reported as done, or as undone, when its time runs out', async () => {
    const server = await ownPostgres();
    onTestFinished(() => server.remove());
    const options = { type: 'postgres', url: server.url, poolErrorHandler: () => {} };
    const admin = await connect(options);
    const waitFor = async (names) => {
      for (const sql of [`ALTER SYSTEM SET synchronous_standby_names = '${names}'`, 'SELECT pg_reload_conf()'])
        await admin.query(sql);
    };
    const waiting = async () =>
      (await admin.query("SELECT 1 FROM pg_stat_activity WHERE wait_event = 'SyncRep'")).length;
    await admin.query('CREATE TABLE payment (id INT)');
    await waitFor('away');
    await server.restart();

    for (const [id, level] of ['notice', 'error'].entries()) {
      const { query, cached } = await connectGuarded(
        { ...options, extra: { options: `-c client_min_messages=${level}` } },
        {},
      );
      expect(await cached('SELECT id FROM payment')).toHaveLength(id);
      await expectRefusal(
        hurried(() => query(`INSERT INTO payment VALUES (${id})`)),
        'COMMIT_NOT_REPLICATED',
        /primary alone/,
      );
      expect(await cached('SELECT id FROM payment')).toHaveLength(id + 1);
    }

    const { dataSource, query } = await connectGuarded(options, { writeLimit: true });
    const patient = [
      hurried(() => dataSource.transaction((manager) => manager.query('INSERT INTO payment VALUES (9)'))),
      hurried(() => query('DELETE FROM payment WHERE id = 0')),
    ];
    await vi.waitFor(async () => expect(await waiting()).toBe(2), 20_000);
    await pause(400);
    expect(await waiting()).toBe(2);
    await waitFor('');
    await Promise.all(patient);
  });
});

describeOn(named('mariadb'))('a routine of another definer, on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      'CREATE TABLE item (id INT PRIMARY KEY)',
      'CREATE TABLE hooked (id INT)',
      'INSERT INTO item VALUES (1)',
      'CREATE FUNCTION slow(n INT) RETURNS INT BEGIN DO SLEEP(60); RETURN n + 1; END',
      'CREATE TRIGGER slowly AFTER INSERT ON hooked FOR EACH ROW DO SLEEP(60)',
      'CREATE VIEW slow_item AS SELECT slow(id) AS id FROM item',
      'CREATE PROCEDURE dawdle() DO SLEEP(0.4)',
    ],
  });
  const open = async () =>
    connectGuarded({ ...(await userWith(t, ['SELECT, INSERT, UPDATE, EXECUTE ON *'])), poolSize: 1 }, {});

  it.each([
    'UPDATE item SET id = slow(id) WHERE id = 1',
    'INSERT INTO hooked VALUES (1)',
    'SELECT id FROM slow_item',
    'SELECT slow(1)',
  ])('does not keep `%s` from being ended, whole, with the connection kept', async (sql) => {
    const { query } = await open();
    const session = () => query('SELECT CONNECTION_ID() AS id, @@max_statement_time AS most');
    const before = await session();
    await expectRefusal(
      hurried(() => query(sql)),
      'QUERY_TIMEOUT',
    );
    expect([await session(), await t.column('SELECT id FROM item UNION ALL SELECT id FROM hooked')]).toEqual([
      before,
      [1],
    ]);
    expect(logged(/cannot be ended/)).toEqual([]);
  });

  it("keeps the session's own shorter limit, and its error", async () => {
    const { query } = await open();
    await query('SET max_statement_time = 0.1');
    await expect(under(QueryTimeout(50_000), () => query('SELECT slow(1)'))).rejects.toMatchObject({ errno: 1969 });
  });

  it('says once that a CALL cannot be ended', async () => {
    const { query } = await open();
    for (let round = 0; round < 2; round++) await hurried(() => query('CALL dawdle()'));
    expect(logged(/cannot be ended/)).toHaveLength(1);
  });

  it('says so too when the server has no room for the connection that would end it', async () => {
    const options = await userWith(t, ['SELECT, UPDATE, TRIGGER ON *']);
    await t.raw(`ALTER USER ${new URL(options.url).username} WITH MAX_USER_CONNECTIONS 1`);
    const { query } = await connectGuarded({ ...options, poolSize: 1 }, {});
    await hurried(() => query('UPDATE item SET id = id + SLEEP(1.5) WHERE id = 1'));
    expect(logged(/cannot be ended/)).toHaveLength(1);
  });
});
