import { afterAll, beforeAll, expect, it } from 'vitest';
import { connectGuarded, tenantTable, userWith } from '../support/connections';
import { describeOn, named, servers } from '../support/databases';
import { useDatabase } from '../support/harness';

describeOn(servers)('a connection that looks for tables elsewhere on $name', (database) => {
  const t = useDatabase(database, { schema: ['CREATE TABLE doc (id INT)', 'INSERT INTO doc VALUES (9)'] });
  let other, change;
  beforeAll(async () => {
    other = `${new URL(t.options.url).pathname.slice(1)}_other`;
    change = database.dialect === 'postgres' ? `SET search_path TO ${other}` : `USE ${other}`;
    for (const sql of [`CREATE SCHEMA ${other}`, ...tenantTable(`${other}.doc`)]) await t.raw(sql);
  });
  afterAll(async () => {
    for (const sql of [`DROP TABLE ${other}.doc`, `DROP SCHEMA ${other}`]) await t.raw(sql);
  });

  it('is guarded by the tables that it finds, and the others by theirs', async () => {
    const { dataSource, guard, as } = await connectGuarded(t.options, { tenant: true });
    const runner = dataSource.createQueryRunner();
    expect(await runner.query('SELECT id FROM doc')).toEqual([{ id: 9 }]);
    await guard.unguarded('test', () => runner.query(change));
    expect(await guard.runAs({ tenantId: 1 }, () => runner.query('SELECT id FROM doc'))).toEqual([{ id: 1 }]);
    expect(await as(1, 'SELECT id FROM doc')).toEqual([{ id: 9 }]);
  });

  it('stays so in the pool, also after a migration', async () => {
    class Elsewhere1700000000000 {
      up = (runner) => runner.query(change);
    }
    const options = { ...t.options, poolSize: 1, migrations: [Elsewhere1700000000000] };
    const { dataSource, as } = await connectGuarded(options, { tenant: true });
    await dataSource.runMigrations({ transaction: 'none' }).catch(() => undefined);
    expect(await as(2, 'SELECT id FROM doc')).toEqual([{ id: 2 }]);
  });

  it("does not get the other connections' cached rows", async () => {
    const { dataSource, guard, cached } = await connectGuarded(t.options, { cache: true });
    const runner = dataSource.createQueryRunner();
    await runner.query(change);
    expect(await cached('SELECT id FROM doc')).toHaveLength(1);
    expect(await guard.cached({ ttl: 60_000 }, () => runner.query('SELECT id FROM doc'))).toHaveLength(2);
  });
});

describeOn(named('postgres'))('a transaction with a search path of its own on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      'CREATE TABLE doc (id INT)',
      'CREATE SCHEMA a',
      ...tenantTable('a.doc'),
      'CREATE TABLE a.parent (id INT PRIMARY KEY); CREATE TABLE parent (id INT)',
      'CREATE TABLE a.child (id INT REFERENCES a.parent ON DELETE CASCADE)',
      'INSERT INTO a.parent VALUES (1); INSERT INTO a.child VALUES (1)',
    ],
  });

  it.each([
    ['SET LOCAL search_path TO a', []],
    ["SET LOCAL SCHEMA 'a'", []],
    ["SELECT set_config('search_path', $1, true)", ['a']],
    ['SELECT set_config($1, $2, true)', ['search_path', 'a']],
  ])('is guarded by it after %s, until it ends', async (sql, parameters) => {
    const { dataSource, guard, as } = await connectGuarded({ ...t.options, poolSize: 1 }, { tenant: true });
    const inside = await dataSource.transaction(async (manager) => {
      await guard.unguarded('test', () => manager.query(sql, parameters));
      return guard.runAs({ tenantId: 1 }, () => manager.query('SELECT id FROM doc'));
    });
    expect([inside, await as(1, 'SELECT id FROM doc')]).toEqual([[{ id: 1 }], []]);
  });

  it('follows a role to its own schema', async () => {
    const role = new URL((await userWith(t, [])).url).username;
    await t.raw(`CREATE SCHEMA AUTHORIZATION ${role}`);
    for (const sql of [...tenantTable(`${role}.doc`), `ALTER TABLE ${role}.doc OWNER TO ${role}`]) await t.raw(sql);
    const { dataSource, guard } = await connectGuarded(t.options, { tenant: true });
    const rows = await dataSource.transaction(async (manager) => {
      await manager.query(`SET LOCAL ROLE ${role}`);
      return guard.runAs({ tenantId: 2 }, () => manager.query('SELECT id FROM doc'));
    });
    expect(rows).toEqual([{ id: 2 }]);
  });

  it('invalidates what its writes reached', async () => {
    const { dataSource, cached } = await connectGuarded(t.options, { cache: true });
    expect(await cached('SELECT id FROM a.child')).toHaveLength(1);
    await dataSource.transaction(async (manager) => {
      await manager.query('SET LOCAL search_path TO a');
      await manager.query('DELETE FROM parent WHERE id = 1');
    });
    expect(await cached('SELECT id FROM a.child')).toEqual([]);
  });
});
