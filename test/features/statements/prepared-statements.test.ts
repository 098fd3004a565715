import { beforeEach, expect, it } from 'vitest';
import { describeOn, named } from '../../support/databases';
import { range, useDatabase } from '../../support/harness';

describeOn(named('postgres', 'pglite'))('prepared statements on $name', (database) => {
  const t = useDatabase(database, { poolSize: 1 });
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

  it('is off by default', async () => {
    await t.use({ tenant: true });
    await warm();
    expect(await prepared()).toEqual([]);
  });
});
