import { DataScope, SkipEnvRule, SkipTenant } from 'nestjs-data-guard';
import { EntitySchema } from 'typeorm';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { connectGuarded, tenantTable } from '../support/connections';
import { describeOn, named, servers } from '../support/databases';
import { ids, under, useDatabase } from '../support/harness';

const id = { type: Number, primary: true } as const;

describeOn(servers)('tables of one name in two schemas, on $name', (database) => {
  const other = `other_${process.pid}`;
  const columns = 'id INT PRIMARY KEY, tenant_id INT, org_id INT, env VARCHAR(9)';
  const t = useDatabase(database, { schema: [`CREATE SCHEMA ${other}`, ...tenantTable(`${other}.region`)] });
  beforeAll(async () => {
    for (const table of ['plan', `${other}.plan`]) {
      await t.raw(`CREATE TABLE ${table} (${columns})`);
      await t.raw(`INSERT INTO ${table} VALUES (1, 1, 2, 'pre'), (2, 2, 1, 'prod')`);
    }
  });
  afterAll(() => database.dialect === 'mariadb' && t.raw(`DROP SCHEMA ${other}`));

  const Near = new EntitySchema({ name: 'Near', tableName: 'plan', columns: { id } });
  const Far = new EntitySchema({ name: 'Far', tableName: 'plan', schema: other, database: other, columns: { id } });

  /** What tenant 1 sees of the one on the search path, and of the other. */
  async function seen(options, decorators = []) {
    const { guard, query } = await connectGuarded({ ...t.options, entities: [Near, Far] }, options);
    const read = async (table) => ids(await query(`SELECT id FROM ${table} ORDER BY id`));
    return guard.runAs({ tenantId: 1 }, () =>
      under(decorators, async () => [await read('plan'), await read(`${other}.plan`)]),
    );
  }

  it.each([
    ['a name', 'plan', [[1, 2], [1]]],
    ['an entity', Near, [[1, 2], [1]]],
    ['a name with its schema', `${other}.plan`, [[1], [1, 2]]],
    ['an entity with its schema', Far, [[1], [1, 2]]],
  ])('lifts isolation from the one that %s means', async (_name, target, expected) => {
    const tables = [target];
    expect(await seen({ tenant: true, sharedTables: [target.options?.name ?? target] })).toEqual(expected);
    expect(await seen({ tenant: true }, [SkipTenant({ tables })])).toEqual(expected);
    expect(await seen({ env: { current: 'pre' } }, [SkipEnvRule({ tables })])).toEqual(expected);
  });

  it('takes a name that is not on the search path for its table in any schema', async () => {
    await t.use({ tenant: true, sharedTables: ['region'] });
    expect(await t.as(1, () => t.query(`SELECT id FROM ${other}.region`))).toHaveLength(2);
  });

  it("prefers a table's own entry in tenant.columns to its namesake's", async () => {
    expect(await seen({ tenant: { columns: { plan: 'org_id' } } })).toEqual([[2], [2]]);
    expect(await seen({ tenant: { columns: { plan: 'org_id', [`${other}.plan`]: 'tenant_id' } } })).toEqual([[2], [1]]);
  });
});

describeOn(named('postgres', 'pglite'))('a partition in another schema than its table, on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      'CREATE TABLE sale (id INT, org_id INT, dept_id INT, created_by INT) PARTITION BY RANGE (id)',
      'CREATE SCHEMA parts; CREATE TABLE parts.first PARTITION OF sale DEFAULT',
      'INSERT INTO sale VALUES (1, 1, 1), (2, 2, 2)',
    ],
  });
  const principal = { tenantId: 1, userId: 7, deptId: 1, scopes: [{ type: 'dept' }] };
  const policy = {
    name: 'first',
    appliesTo: ({ name }) => name === 'sale',
    where: (at) => `${at}.id = ?`,
    values: () => [1],
  };

  it.each([
    ['tenant.columns', { tenant: { columns: { 'public.sale': 'org_id' } } }, []],
    ['@DataScope()', {}, [DataScope({ tables: ['public.sale'] })]],
    ['a custom policy', { policies: [policy] }, []],
  ])('is under what %s says of the table', async (_name, options, decorators) => {
    await t.use(options);
    expect(ids(await t.as(principal, () => under(decorators, () => t.query('SELECT id FROM parts.first'))))).toEqual([
      1,
    ]);
  });

  it('is audited with it', async () => {
    await t.use({ audit: { tables: ['public.sale'] } });
    const rows = await t.as(principal, () => t.query('INSERT INTO parts.first (id) VALUES (3) RETURNING created_by'));
    expect(rows).toEqual([{ created_by: 7 }]);
  });
});
