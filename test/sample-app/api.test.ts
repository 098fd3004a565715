import { DataSource } from 'typeorm';
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { databaseOptions } from '../../sample-app/database/options';
import { Order } from '../../sample-app/entities/sales';
import { BRIEF } from '../../sample-app/orders/orders.service';
import { describeOn, named, servers } from '../support/databases';
import { ids } from '../support/harness';
import { startSampleApp } from '../support/processes';

const destinations = (shipments) => shipments.map(({ destination }) => destination);

describeOn([...named('sqljs'), ...servers])('the sample app on $name', (database) => {
  let app, created;
  const get = async (path, login = 'acme-admin') => (await app.call(login, path)).body;
  const everyShipment = async () => [await get('/shipments'), await get('/shipments', 'globex-admin')];
  const says = (pattern) => vi.waitFor(() => expect(app.output()).toMatch(pattern), 5000);

  beforeAll(async () => {
    created = await database.create();
    app = await startSampleApp({ DATABASE_URL: created.options.url ?? '', DATA_GUARD_SLOW_QUERY_THRESHOLD_MS: '0' });
  });
  afterAll(async () => {
    await app?.stop();
    await created.drop();
  });

  it('reports at start-up, and needs a token', async () => {
    expect(app.output()).toMatch(
      /tenant: app_role, app_user, customer, department, item, orders, project, project_member, shipment, tenant\n/,
    );
    expect(app.output()).toContain('shipment (order_id) → orders');
    expect((await app.call('nobody', '/orders')).status).toBe(401);
  });

  it('gives each tenant and environment its own orders', async () => {
    expect([ids(await get('/orders')), ids(await get('/orders', 'globex-admin'))]).toEqual([
      [1, 2, 3, 4, 5, 6],
      [8, 9],
    ]);
    expect(ids(await get('/orders/every-environment'))).toEqual([1, 2, 3, 4, 5, 6, 7]);
  });

  it.each([
    ['admin', [1, 2, 3, 4, 5, 6]],
    ['auditor', [4, 5, 6]],
    ['director', [2, 3, 4, 5]],
    ['manager', [2, 3]],
    ['clerk', [4]],
  ])('scopes the %s', async (role, expected) =>
    expect(ids(await get('/orders/scoped', `acme-${role}`))).toEqual(expected),
  );

  it('filters shipments through their orders, by tenant and environment', async () => {
    expect([destinations(await get('/shipments')), destinations(await get('/shipments', 'globex-admin'))]).toEqual([
      ['Phoenix', 'Tucson', 'Albuquerque'],
      ['Cypress Creek', 'Springfield'],
    ]);
    expect((await get('POST /demo/children')).result).toEqual(await get('/shipments'));
  });

  it("scopes shipments with their orders, through a custom repository's builder", async () => {
    const search = async (login, text = '') => destinations((await get(`/shipments/search?text=${text}`, login)).list);
    expect(await search('acme-admin')).toEqual(['Phoenix', 'Tucson', 'Albuquerque']);
    expect([await search('acme-manager'), await search('acme-clerk')]).toEqual([['Albuquerque'], []]);
    expect([await search('acme-admin', 'Tuc'), await search('acme-admin', 'Spring')]).toEqual([['Tucson'], []]);
  });

  it('runs its job once for each tenant, over all departments', async () => {
    await says(/Acme has 3 shipments[^]*Globex has 2 shipments/);
    expect(app.output()).not.toMatch(/has no scopes|inherit: true|before the guard/);
  });

  it("ships the caller's own order, and no other", async () => {
    const ship = (orderId) => app.call('acme-admin', 'POST /shipments', { orderId, destination: 'Yuma' });
    const before = await everyShipment();
    const [ofGlobex, ofAnotherEnvironment, missing] = [await ship(8), await ship(7), await ship(999)];
    expect(ofGlobex).toMatchObject({ status: 403, body: { code: 'REFERENCE_VIOLATION' } });
    expect([ofAnotherEnvironment, missing]).toEqual([ofGlobex, ofGlobex]);
    expect((await ship('3')).status).toBe(400);
    expect(await everyShipment()).toEqual(before);
    const { status, body } = await ship(3);
    expect([status, body]).toEqual([201, { id: expect.any(Number), orderId: 3, destination: 'Yuma' }]);
    expect(await everyShipment()).toEqual([[...before[0], body], before[1]]);
  });

  it.each(['acme-admin', 'globex-admin'])(
    'refuses the cross-reference scenario to %s, and stores nothing',
    async (login) => {
      const before = await everyShipment();
      expect((await get('POST /demo/cross-reference', login)).refusal).toMatchObject({
        code: 'REFERENCE_VIOLATION',
        status: 403,
      });
      expect(await everyShipment()).toEqual(before);
    },
  );

  it('applies its own policy', async () => {
    expect([(await get('/customers')).length, (await get('/customers', 'acme-clerk')).length]).toEqual([2, 1]);
  });

  it('pages by offset and by cursor, and documents it', async () => {
    expect(await get('/orders/page?pageSize=4&pageNo=2&sortBy=amount')).toMatchObject({
      total: 6,
      pages: 2,
      list: [{ id: 6 }, { id: 1 }],
    });
    const { nextCursor } = await get('/orders/feed?pageSize=4');
    expect(await get(`/orders/feed?cursor=${nextCursor}`)).toMatchObject({
      nextCursor: null,
      list: [{ id: 5 }, { id: 6 }],
    });
    const { paths } = await get('/docs-json');
    expect(paths['/orders/page'].get.parameters.map(({ name }) => name)).toEqual([
      'pageNo',
      'pageSize',
      'sortBy',
      'isAsc',
    ]);
  });

  it('limits, lints, logs and measures', async () => {
    expect([(await get('/items')).length, (await get('/items/export')).length]).toEqual([1000, 1200]);
    expect(ids(await get('/orders/search?text=net'))).toEqual([3]);
    for (const pattern of [/OrdersController\.items was cut/, /leadingWildcard/, /Slow query/]) await says(pattern);
    expect(await (await fetch(`${app.url}/metrics`)).text()).toContain(
      'data_guard_cuts_total{dao_method="OrdersController.items"} 1',
    );
  });

  it.each([
    ['cross-tenant', 'TENANT_VIOLATION'],
    ['full-table', 'FULL_TABLE_WRITE'],
    ['oversized', 'RESULT_TOO_LARGE'],
    ['slow', 'QUERY_TIMEOUT'],
    ['n-plus-one', 'QUERY_BUDGET_EXCEEDED'],
    ['wide-write', 'WRITE_LIMIT_EXCEEDED'],
  ])('refuses the %s scenario', async (name, code) =>
    expect(await get(`POST /demo/${name}`)).toMatchObject({ refusal: { code } }),
  );

  it.each(['list', 'page', 'scoped'])(
    'shows as written, in the %s scenario, what TypeORM alone sends',
    async (name) => {
      const sent = [];
      const plain = await new DataSource({
        ...databaseOptions(created.options.url),
        synchronize: !database.isServer,
      }).initialize();
      onTestFinished(() => plain.destroy());
      plain.subscribers.push({ beforeQuery: ({ query }) => void sent.push(query) });
      await plain.manager.find(Order, BRIEF);
      expect((await get(`POST /demo/${name}`)).statements.map(({ written }) => written)).toEqual(sent);
    },
  );

  it('audits, locks and invalidates on a write', async () => {
    const count = async () => Number((await get('/orders/summary'))[0].orders);
    expect(await count()).toBe(6);
    const { body: order } = await app.call('acme-clerk', 'POST /orders', { title: 'New', amount: 5 });
    expect(order).toMatchObject({ tenantId: 1, env: 'prod', createdBy: 5, version: 1 });
    expect(await count()).toBe(7);
    const change = (login) => app.call(login, `PUT /orders/${order.id}`, { title: login, amount: 6, version: 1 });
    expect((await change('globex-admin')).status).toBe(404);
    expect((await change('acme-admin')).body).toMatchObject({ createdBy: 5, updatedBy: 1, version: 2 });
    expect(await change('acme-manager')).toMatchObject({ status: 409, body: { code: 'OPTIMISTIC_LOCK_CONFLICT' } });
    expect([(await get('/activity')).length, (await get('/activity', 'globex-admin')).length]).toEqual([1, 0]);
    await get('DELETE /activity');
    expect(await get('/activity')).toEqual([]);
  });

  it('shows the built-in roles to every tenant, and lets none change them', async () => {
    const namesOf = async (login) => (await get('/roles', login)).map(({ name }) => name);
    expect((await app.call('acme-admin', 'POST /roles', { name: 'Dispatcher' })).body).toMatchObject({ tenantId: 1 });
    expect((await app.call('acme-admin', 'PATCH /roles/1', { name: 'Mine' })).body.code).toBe('ROW_NOT_WRITABLE');
    expect(await namesOf('acme-admin')).toEqual(['Administrator', 'Viewer', 'Anvil inspector', 'Dispatcher']);
    expect(await namesOf('globex-admin')).toEqual(['Administrator', 'Viewer', 'Turbine engineer']);
  });

  it('shows a project to its owner and its members, and lets only the owner change it', async () => {
    const seenBy = async (role) => ids(await get('/projects', `acme-${role}`));
    const outcome = async (role, route) => {
      const { status, body } = await app.call(`acme-${role}`, route, { name: 'New' });
      return body.code ?? status;
    };
    expect([await seenBy('manager'), await seenBy('clerk'), await seenBy('auditor')]).toEqual([[1, 3], [1], []]);
    for (const route of ['PATCH /projects/1', 'PUT /projects/1/members/2']) {
      expect([await outcome('auditor', route), await outcome('clerk', route)]).toEqual([404, 'PERMISSION_DENIED']);
      expect(await outcome('manager', route)).toBe(200);
    }
    expect(await outcome('manager', 'PATCH /projects/3')).toBe('PERMISSION_DENIED');
    await says(/An archived project stays as it is/);
    expect([await outcome('auditor', 'POST /projects'), await seenBy('auditor')]).toEqual([201, [1, 5]]);
  });

  it("masks a customer's phone and e-mail for the support agent, and not for the administrator", async () => {
    expect([(await get('/customers', 'acme-support'))[0], (await get('/customers'))[0]]).toMatchObject([
      { phone: '******0141', email: 'b*****@example.com' },
      { phone: '2025550141', email: 'buyer1@example.com' },
    ]);
  });

  it('lets the support user see what the administrator does, and change nothing', async () => {
    const before = await get('/orders');
    const { status, body } = await app.call('acme-support', 'POST /orders', { title: 'x', amount: 1 });
    expect([status, body.code]).toEqual([403, 'READ_ONLY']);
    expect(await get('/orders', 'acme-support')).toEqual(before);
  });
});
