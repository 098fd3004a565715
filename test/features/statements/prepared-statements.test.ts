import { setImmediate as nextTurn } from 'node:timers/promises';
import { EntitySchema } from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { describeOn, named } from '../../support/databases';
import { range, useDatabase } from '../../support/harness';

const Part = new EntitySchema({
  name: 'part',
  columns: { id: { type: 'int', primary: true }, tenantId: { type: 'int', name: 'tenant_id' } },
});

describeOn(named('postgres', 'pglite'))('prepared statements on $name', (database) => {
  const t = useDatabase(database, { poolSize: 1, entities: [Part], synchronize: false });
  const prepared = () => t.column('SELECT statement FROM pg_prepared_statements');
  const read = (tenant, sql = 'SELECT * FROM part') => t.as(tenant, () => t.query(sql));
  async function warm(sql?) {
    for (let n = 0; n < 8; n++) await read(1, sql);
  }

  beforeEach(async () => {
    await t.use({ tenant: true, preparedStatements: { max: 3 } });
    await t.raw(
      'DEALLOCATE ALL; DROP TABLE IF EXISTS part; CREATE TABLE part (id INT, tenant_id INT); INSERT INTO part VALUES (1, 1), (2, 2)',
    );
  });

  it('prepares a statement once it is hot, and still binds each tenant', async () => {
    await read(1);
    expect(await prepared()).toEqual([]);
    await warm();
    expect([await prepared(), await read(2)]).toEqual([
      [expect.stringContaining('tenant_id')],
      [{ id: 2, tenant_id: 2 }],
    ]);
  });

  it('keeps no more than the bound on a connection', async () => {
    for (const n of [...range(10), 1]) await warm(`SELECT id AS c${n} FROM part`);
    expect(await prepared()).toHaveLength(3);
  });

  it('recovers from a schema change, also inside a transaction, and from DEALLOCATE', async () => {
    await warm();
    await t.raw('ALTER TABLE part ALTER COLUMN id TYPE text');
    const expected = [{ id: '1', tenant_id: 1 }];
    expect(await t.as(1, () => t.dataSource.transaction((manager) => manager.query('SELECT * FROM part')))).toEqual(
      expected,
    );
    await warm();
    await t.raw('DEALLOCATE ALL');
    expect(await read(1)).toEqual(expected);
  });

  it('prepares the write of a save()', async () => {
    for (const id of range(10, (n) => n + 10)) await t.as(1, () => t.repo(Part).save({ id }));
    expect(await prepared()).toContainEqual(expect.stringContaining('INSERT INTO'));
    expect(await t.column('SELECT id FROM part WHERE tenant_id = 1')).toHaveLength(11);
  });

  describe('in a transaction, with a statement that has gone stale', () => {
    const ADD = 'INSERT INTO part (id) VALUES ($1) RETURNING *';
    const inTransaction = (work) => t.as(1, () => t.dataSource.transaction('SERIALIZABLE', work));
    const added = () => t.column('SELECT id::int FROM part WHERE id::int > 100 ORDER BY 1');

    beforeEach(async () => {
      for (const id of range(10)) await inTransaction((manager) => manager.query(ADD, [id]));
      expect(await prepared()).toHaveLength(1);
      // Unseen by the guard, which would otherwise make a new plan and count its uses afresh.
      const runner = t.dataSource.createQueryRunner();
      await (await runner.connect()).query('ALTER TABLE part ALTER COLUMN id TYPE text');
      await runner.release();
    });

    it('opens it again at the same level, and can still roll it back', async () => {
      const work = inTransaction(async (manager) => {
        expect(await manager.query(ADD, [101])).toEqual([{ id: '101', tenant_id: 1 }]);
        expect(await manager.query('SHOW transaction_isolation')).toEqual([{ transaction_isolation: 'serializable' }]);
        throw new Error('undone');
      });
      await expect(work).rejects.toThrow('undone');
      expect(await added()).toEqual([]);
    });

    const EARLIER = "INSERT INTO part VALUES ('101', 1)";
    const onNative = async (manager) => (await manager.queryRunner.connect()).query(EARLIER);
    it.each([
      ['an earlier statement', (manager, add) => manager.query(EARLIER).then(add)],
      ['one on the native connection', (manager, add) => onNative(manager).then(add)],
      ['one that is still on its way there', (manager, add) => Promise.all([onNative(manager), add()])],
      ['one that is sent with it', (manager, add) => Promise.all([add(), manager.query(EARLIER)])],
      [
        'one that is sent while it runs',
        (manager, add) => Promise.all([add(), nextTurn().then(() => manager.query(EARLIER))]),
      ],
    ])('loses nothing of %s', async (_name, work) => {
      await inTransaction((manager) => work(manager, () => manager.query(ADD, [102])));
      expect(await added()).toEqual([101, 102]);
    });

    it('loses nothing that was added to its opening beneath the guard', async () => {
      const runner = t.dataSource.createQueryRunner();
      const client = await runner.connect();
      await runner.release();
      const { query } = client;
      let isFirst = true;
      client.query = (text, ...rest) => {
        const adds = isFirst && text === 'START TRANSACTION';
        if (adds) isFirst = false;
        return query.call(client, adds ? `${text}; SET LOCAL app.role = 'clerk'` : text, ...rest);
      };
      const work = inTransaction((manager) => manager.query(ADD, [102]).then(() => manager.query('SHOW app.role')));
      expect(await work.finally(() => delete client.query)).toEqual([{ 'app.role': 'clerk' }]);
    });

    const atOnce = (work) => work();
    const later = (work) => nextTurn().then(work);
    const unseen = (manager) => manager.query('SELECT relname FROM pg_class, unseen').then((rows) => rows.length);
    const streamed = async (manager) =>
      (await (await manager.queryRunner.stream('SELECT 1 WHERE false')).toArray()).length;
    it.each([
      ['a read of the catalog that starts with it', atOnce, unseen],
      ['a read of the catalog that starts while it runs', later, unseen],
      ['a stream that starts with it', atOnce, streamed],
      ['a stream that starts while it runs', later, streamed],
    ])('does not fail %s', async (_name, when, other) => {
      const runner = t.dataSource.createQueryRunner();
      await (await runner.connect()).query('CREATE TABLE unseen (id INT)').finally(() => runner.release());
      const work = inTransaction((manager) => Promise.all([manager.query(ADD, [102]), when(() => other(manager))]));
      expect(await work.finally(() => t.raw('DROP TABLE unseen'))).toEqual([[{ id: '102', tenant_id: 1 }], 0]);
    });
  });

  it('is off by default', async () => {
    await t.use({ tenant: true });
    await warm();
    expect(await prepared()).toEqual([]);
  });
});
