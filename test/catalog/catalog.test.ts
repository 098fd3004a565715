import { setTimeout as sleep } from 'node:timers/promises';
import { DataSource } from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { tenantTable } from '../support/connections';
import { databases, describeOn, named, servers } from '../support/databases';
import { expectRefusal, range, useDatabase } from '../support/harness';

describe.each(databases)('the catalog on $name', (database) => {
  const schema = [
    ...tenantTable('base'),
    'CREATE TABLE plan (id INT)',
    'CREATE TABLE keyed (id INT PRIMARY KEY, tenant_id INT, code VARCHAR(9) UNIQUE, name VARCHAR(9), UNIQUE (tenant_id, name))',
    'CREATE VIEW hiding AS SELECT id FROM base',
    'CREATE VIEW above AS SELECT id FROM hiding',
    'CREATE VIEW harmless AS SELECT id FROM plan',
  ];
  const t = useDatabase(database, { schema });
  beforeEach(() => t.use({ tenant: true }));

  it('reports what is protected and what is not', () => {
    t.guard.configure({ sharedTables: ['harmless'] });
    expect(t.guard.report()).toMatchObject([
      {
        guards: expect.arrayContaining(['tenant', 'limit']),
        policies: { tenant: ['base', 'keyed'], dataScope: [] },
        unprotected: ['plan'],
        shared: ['harmless'],
        refusedViews: ['above', 'hiding'],
        missingTenantIndex: ['base'],
        uniqueKeysWithoutTenant: ['keyed (code)'],
      },
    ]);
  });

  it('refuses a view that hides the column, at any depth, unless it is shared', async () => {
    await expectRefusal(
      t.as(1, () => t.query('SELECT * FROM above')),
      'UNSAFE_VIEW',
      /"above"/,
    );
    expect(await t.query('SELECT * FROM harmless')).toEqual([]);
    t.guard.configure({ sharedTables: ['above'] });
    expect(await t.query('SELECT * FROM above')).toHaveLength(2);
  });

  it('protects a table as soon as it is created, or gets the column', async () => {
    await t.query('CREATE TABLE grown (id INT)');
    await t.query('INSERT INTO grown VALUES (1)');
    expect(await t.as(1, () => t.query('SELECT id FROM grown'))).toHaveLength(1);
    await t.query('ALTER TABLE grown ADD COLUMN tenant_id INT');
    expect(await t.as(1, () => t.query('SELECT id FROM grown'))).toHaveLength(0);
  });

  it('filters the query of CREATE TABLE AS', async () => {
    await t.as(2, () => t.query('CREATE TABLE copied AS SELECT id FROM base'));
    expect(await t.column('SELECT id FROM copied')).toEqual([2]);
  });

  it('sees a table that its own transaction made', () =>
    t.dataSource.transaction(async (manager) => {
      for (const sql of tenantTable('inside')) await t.guard.unguarded('test', () => manager.query(sql));
      expect(await t.as(2, () => manager.query('SELECT id FROM inside'))).toEqual([{ id: 2 }]);
    }));

  it.runIf(database.dialect !== 'mariadb')('forgets a schema change that is rolled back', async () => {
    await t.raw(tenantTable('undone')[0]);
    const changing = t.dataSource.transaction(async (manager) => {
      await t.guard.unguarded('test', () => manager.query('ALTER TABLE undone DROP COLUMN tenant_id'));
      await manager.query('SELECT * FROM undone');
      throw new Error('undo');
    });
    await expect(changing).rejects.toThrow('undo');
    await expectRefusal(t.query('SELECT * FROM undone'), 'TENANT_MISSING');
  });

  it("leaves a missing table to the database's own error, with few reloads", async () => {
    await Promise.all(range(20, () => expect(t.query('SELECT * FROM nowhere')).rejects.toThrow(/nowhere/)));
    expect(t.sent.filter((sql) => /current_schemas|@@sql_mode|pragma_database_list/.test(sql)).length).toBeLessThan(
      database.dialect === 'sqlite' ? 3 : 21,
    );
  });

  it.runIf(database.dialect !== 'sqlite')('refuses to change how names are resolved', () =>
    expectRefusal(
      t.query(database.dialect === 'postgres' ? 'SET search_path TO other' : 'USE other'),
      'UNSAFE_STATEMENT',
    ),
  );
});

describeOn(servers)("another process's schema changes on $name", (database) => {
  const t = useDatabase(database, { schema: ['CREATE TABLE late (id INT)', 'INSERT INTO late VALUES (1)'] });
  async function elsewhere(statements) {
    const other = await new DataSource(t.options).initialize();
    for (const sql of statements) await other.query(sql);
    await other.destroy();
  }
  beforeEach(() => t.use({ tenant: true }));

  it('protects each new table on its first use', async () => {
    for (const name of ['first', 'second', 'third'].map((word) => `${word}_table`)) {
      await expect(t.query(`SELECT id FROM ${name}`)).rejects.toThrow(name);
      await elsewhere(tenantTable(name));
      expect(await t.as(2, () => t.query(`SELECT id FROM ${name}`))).toEqual([{ id: 2 }]);
    }
  });

  it('protects a table in another schema', async () => {
    const schema = `${new URL(t.options.url).pathname.slice(1)}_other`;
    await elsewhere([`CREATE SCHEMA ${schema}`, ...tenantTable(`${schema}.late`)]);
    try {
      expect(await t.as(2, () => t.query(`SELECT o.id FROM ${schema}.late o, late`))).toEqual([{ id: 2 }]);
    } finally {
      await elsewhere([`DROP TABLE ${schema}.late`, `DROP SCHEMA ${schema}`]);
    }
  });

  it('notices a new column once the catalog is too old', async () => {
    t.guard.configure({ catalog: { refreshMs: 10 } });
    await t.query('SELECT id FROM late');
    await elsewhere(['ALTER TABLE late ADD COLUMN tenant_id INT']);
    await sleep(30);
    await expectRefusal(t.query('SELECT id FROM late'), 'TENANT_MISSING');
  });
});

describeOn(named('sqljs', 'better-sqlite3'))('a table that replaces on conflict on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      'CREATE TABLE quiet (id INT PRIMARY KEY ON CONFLICT REPLACE, tenant_id INT)',
      'INSERT INTO quiet VALUES (1, 2)',
    ],
  });

  it('takes only writes that say what to do instead', async () => {
    await t.use({ tenant: true });
    await expectRefusal(
      t.as(1, () => t.query('INSERT INTO quiet (id) VALUES (1)')),
      'UNSAFE_STATEMENT',
    );
    await t.as(1, () => t.query('INSERT OR IGNORE INTO quiet (id) VALUES (1), (2)'));
    expect(await t.column('SELECT tenant_id FROM quiet ORDER BY id')).toEqual([2, 1]);
  });
});
