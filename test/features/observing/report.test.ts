import { DataGuard, DataGuardModule } from 'nestjs-data-guard';
import { DataSource } from 'typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import { databases } from '../../support/databases';
import { blog } from '../../support/entities';
import { expectRefusal, useDatabase } from '../../support/harness';
import { logged } from '../../support/logs';
import { startApp, typeorm } from '../../support/nest';

describe.each(databases)('the report on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      'CREATE TABLE sale (id INT PRIMARY KEY, tenant_id INT)',
      'CREATE TABLE item (id INT PRIMARY KEY, sale_id INT, FOREIGN KEY (sale_id) REFERENCES sale (id))',
      'CREATE TABLE detail (id INT PRIMARY KEY, FOREIGN KEY (id) REFERENCES item (id))',
      'CREATE TABLE plan (id INT PRIMARY KEY)',
      'CREATE VIEW plans AS SELECT id FROM plan',
      'CREATE TABLE migrations (id INT)',
    ],
  });

  it('gives each inherited table its path, and names the keys with no index', async () => {
    await t.use({ tenant: true, foreignKeys: true });
    expect(t.guard.report()[0]).toMatchObject({
      policies: { tenant: ['detail', 'item', 'sale'] },
      inherited: ['detail (id) → item (sale_id) → sale', 'item (sale_id) → sale'],
      wouldInherit: [],
      unprotected: ['migrations', 'plan', 'plans'],
      missingTenantIndex: ['sale'],
      // InnoDB indexes each key by itself.
      missingKeyIndex: database.dialect === 'mariadb' ? [] : ['item (sale_id)'],
    });
  });

  it('lists what the option would protect', async () => {
    await t.use({ tenant: true, sharedTables: ['detail'] });
    expect(t.guard.report()[0]).toMatchObject({
      policies: { tenant: ['sale'] },
      inherited: [],
      wouldInherit: ['item'],
    });
  });

  it('stops attach() under strict, until each table is isolated or shared', async () => {
    const strict = { tenant: true, strict: true };
    await expectRefusal(t.use(strict), 'INVALID_OPTION', /shared: detail, item, plan\. /);
    await expectRefusal(t.use({ ...strict, foreignKeys: true }), 'INVALID_OPTION', /shared: plan\. /);
    await expect(t.use({ ...strict, foreignKeys: true, sharedTables: ['plan'] })).resolves.toBeUndefined();
  });
});

describe('start-up', () => {
  const start = async (options, providers = []) => {
    const { app } = await startApp({
      imports: [typeorm(), DataGuardModule.forRoot({ tenant: true, ...options })],
      providers,
    });
    onTestFinished(() => app.close());
  };

  it('warns of the tables that foreignKeys would protect', async () => {
    await start({});
    expect(logged(/not filtered through them: post_tag\. Set foreignKeys/)).toHaveLength(1);
  });

  it('warns of a table in the options that does not exist', async () => {
    await start({
      tenant: { columns: { Post: 'tenant_id', tag: 'tenant_id', orgs: 'id' } },
      foreignKeys: { parents: { notes: [] } },
    });
    expect(logged(/is no table/).map((line) => line.split(',')[0])).toEqual([
      'Option tenant.columns names "orgs"',
      'Option foreignKeys.parents names "notes"',
    ]);
  });

  it('logs the paths, and no warning, with the option', async () => {
    await start({ foreignKeys: true, strict: true });
    expect(logged(/inherited: post_tag \(postId\) → post; post_tag \(tagId\) → tag/)).toHaveLength(1);
    expect(logged(/not filtered/)).toEqual([]);
  });

  it("fails under strict, also for a table that another module's hook makes", async () => {
    await expectRefusal(start({ strict: true, report: false }), 'INVALID_OPTION', /post_tag/);
    const useFactory = (dataSource) => ({ onModuleInit: () => dataSource.query('CREATE TABLE late (id INT)') });
    const late = { provide: 'late', inject: [DataSource], useFactory };
    await expectRefusal(start({ strict: true, foreignKeys: true }, [late]), 'INVALID_OPTION', /shared: late\. /);
  });

  it('fails the initialize() of a data source that was attached before, and closes it', async () => {
    const dataSource = new DataSource({ type: 'sqljs', entities: blog, synchronize: true });
    await new DataGuard({ tenant: true, strict: true }).attach(dataSource);
    await expectRefusal(dataSource.initialize(), 'INVALID_OPTION', /post_tag/);
    expect(dataSource.isInitialized).toBe(false);
  });
});
