import { DataGuard } from 'nestjs-data-guard';
import { DataSource } from 'typeorm';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { describeOn, named } from '../support/databases';
import { startApp, typeorm } from '../support/nest';
import { programOf } from './running';

describeOn(named('pglite', 'postgres'))('the recipes on $name', (database) => {
  const entries = [];
  let recipes, created, started, guard, dataSource, ann, bob;
  const get = (name) => started.app.get(recipes[name]);
  const insert = ({ tenantId }, name, rows) =>
    guard.runAs({ tenantId }, () => dataSource.manager.insert(recipes[name], rows));

  beforeAll(async () => {
    [recipes, created] = [await programOf('docs/recipes.md'), await database.create()];
    const { Org, Account, Department, Ticket } = recipes;
    const asAnn = (app) =>
      app.use('/export', (request, _response, next) =>
        next(void (request.user = { userId: ann.id, tenantId: ann.tenantId, scopes: [{ type: 'all' }] })),
      );
    const metadata = {
      imports: [
        typeorm({
          ...created.options,
          entities: [Org, Account, Department, Ticket],
          migrations: [recipes.TrimTitles1700000000000],
        }),
        recipes.guardModule((entry) => entries.push(entry)),
        recipes.graphql,
      ],
      controllers: [recipes.ExportController],
      providers: ['Accounts', 'SuperAdmin', 'Digest', 'Tickets', 'TicketsResolver'].map((name) => recipes[name]),
    };
    started = await startApp(metadata, undefined, asAnn);
    [guard, dataSource] = [started.app.get(DataGuard), started.app.get(DataSource)];
    [ann, bob] = [
      await get('Accounts').signUp('Acme', 'ann@acme.test'),
      await get('Accounts').signUp('Globex', 'bob@globex.test'),
    ];
    for (const parentId of [null, 1, 2, null]) await insert(ann, 'Department', { parentId });
    await insert(ann, 'Ticket', [
      { title: 'top', deptId: 1, authorId: ann.id },
      { title: '=low "one"', deptId: 3 },
      { title: 'aside', deptId: 4 },
    ]);
    await insert(bob, 'Ticket', { title: ' other ' });
    await guard.unguarded('a stray key', () => dataSource.manager.update(Ticket, 2, { authorId: bob.id }));
  });
  afterAll(async () => {
    await started?.app.close();
    await created.drop();
  });

  it('sign up and log in', async () => {
    expect([ann.tenantId, await get('Accounts').findByEmail('bob@globex.test')]).toMatchObject([
      1,
      { id: bob.id, tenantId: 2 },
    ]);
  });

  it("refuse a key to another tenant's row", async () => {
    await expect(insert(bob, 'Ticket', { title: 'x', deptId: 1 })).rejects.toMatchObject({
      code: 'REFERENCE_VIOLATION',
    });
  });

  it('let a super-admin read all, and write as one tenant', async () => {
    const affected = async (tenantId) => (await get('SuperAdmin').retitle(tenantId, 1, 'top')).affected;
    expect([await get('SuperAdmin').countAllTickets(), await affected(1), await affected(2)]).toEqual([4, 1, 0]);
  });

  it('run a job over every tenant', async () => {
    expect(Object.fromEntries(await get('Digest').run())).toEqual({ Acme: 3, Globex: 1 });
  });

  it('scope a custom repository by the department tree', async () => {
    const found = await guard.runAs({ tenantId: 1, deptId: 1, scopes: [{ type: 'deptAndChildren' }] }, () =>
      get('Tickets').inScope(),
    );
    expect(found.map(({ id }) => id)).toEqual([1, 2]);
  });

  it('isolate a GraphQL query and its field resolvers', async () => {
    const ask = (email) =>
      started.request('/graphql', undefined, {
        method: 'POST',
        headers: { 'content-type': 'application/json', 'x-email': email },
        body: JSON.stringify({ query: '{ tickets { author { email } } }' }),
      });
    expect((await ask('ann@acme.test')).body).toEqual({
      data: { tickets: [{ author: { email: 'ann@acme.test' } }, { author: null }, { author: null }] },
    });
    expect((await ask('nobody')).body.data).toEqual({ tickets: null });
  });

  it('migrate and seed', async () => {
    await dataSource.runMigrations();
    await recipes.seed(guard, dataSource);
    const titlesOf = (tenantId) => guard.runAs({ tenantId }, () => dataSource.query('SELECT title FROM ticket'));
    expect([await titlesOf(2), await titlesOf(3)]).toEqual([[{ title: 'other' }], [{ title: 'Welcome' }]]);
  });

  it.runIf(database.isServer)('export 100,000 rows, and log the access', async () => {
    await guard.runAs({ tenantId: 1 }, () =>
      dataSource.query("INSERT INTO ticket (title) SELECT 't' FROM generate_series(4, 100000)"),
    );
    const lines = (await started.request('/export')).body.trimEnd().split('\n');
    expect([lines.length, lines[1]]).toEqual([100_000, `2,"'=low ""one"""`]);
    expect(entries).toContainEqual({ userId: ann.id, route: '/export', tables: ['ticket'], what: '100000 rows' });
  });

  it('log each way round the guard', () => {
    expect(entries).toContainEqual(expect.objectContaining({ tables: ['account'], what: 'skip_tenant' }));
  });
});
