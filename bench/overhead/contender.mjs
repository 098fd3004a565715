// One contender, in a process of its own so that none pays for another's async hooks or spoils its inline caches.
import { AsyncLocalStorage } from 'node:async_hooks';
import { createRequire } from 'node:module';
import { fromProject, libraryOf } from '../common.mjs';
import { Account, entitiesOf, Order, ROWS, TENANTS } from './tables.mjs';

const [name, type, url] = process.argv.slice(2);
const fromBench = createRequire(import.meta.url);
const { DataSource, EntitySchema } = (name.endsWith('0.3') ? fromBench : fromProject)('typeorm');

const isRls = name.startsWith('rls');
// Row security does not hold for the table's owner.
const options = `-c synchronous_commit=off${isRls ? ' -c role=pg_monitor' : ''}`;
const dataSource = await new DataSource({
  type,
  url,
  entities: entitiesOf(EntitySchema, type),
  poolSize: 1,
  installExtensions: false,
  extra: type === 'postgres' ? { options, idleTimeoutMillis: 0 } : {},
}).initialize();
const repositoriesOf = (source) => ({ orders: source.getRepository(Order), accounts: source.getRepository(Account) });
const own = repositoriesOf(dataSource);
const newOrder = (filter) =>
  Object.assign(
    {
      accountId: 1,
      number: 'B-1',
      status: 'open',
      currency: 'EUR',
      total: 1,
      isPaid: false,
      street: '1 High Street',
      city: 'Leeds',
      note: 'Ring twice',
      placedAt: new Date(0),
    },
    filter,
  );
const relations = { account: true, items: true };

let serial = process.pid * 100;

/** `filter` is the hand-written one, or empty. */
const OPERATIONS = {
  lookup: async ({ orders }, filter, id) => (await orders.findOneBy({ id, ...filter })).id === id,
  narrow: async ({ accounts }, filter, id) => (await accounts.findOneBy({ id, ...filter })).id === id,
  list: async ({ orders }, where) => (await orders.find({ where, order: { id: 'ASC' }, take: 100 })).length === 100,
  async relations({ orders }, filter, id) {
    const where = 'tenantId' in filter ? { id, tenantId: filter.tenantId, account: filter, items: filter } : { id };
    return (await orders.find({ where, relations }))[0].items.length === 2;
  },
  update: async ({ orders }, filter, id) =>
    (await orders.update({ id, ...filter }, { total: ++serial })).affected === 1,
  insert: async ({ orders }, filter) => (await orders.insert(newOrder(filter))).identifiers.length === 1,
  save: async ({ orders }, filter, id) => (await orders.save({ id, total: ++serial, ...filter })).id === id,
};

async function caller() {
  if (isRls) {
    const { RLSConnection } = fromBench('@avallone-io/rls/dist/common');
    // Made ahead, which spares it the cost that it has for each request.
    const ofTenant = Array.from({ length: TENANTS }, (_, tenantId) =>
      repositoriesOf(new RLSConnection(dataSource, { tenantId, actorId: 1 })),
    );
    return (operation, tenantId, id) =>
      operation(ofTenant[tenantId], operation === OPERATIONS.insert ? { tenantId } : {}, id);
  }
  if (name.startsWith('guard')) {
    const { DataGuard, SkipLint } = libraryOf(name);
    const guard = new DataGuard({ tenant: true, preparedStatements: name.includes('prepared') });
    await guard.attach(dataSource);
    // A decorated method gives each statement a comment and a metric label, as a request would.
    const method = { value: (operation, id) => operation(own, {}, id) };
    SkipLint()(new (class Orders {})(), 'run', method);
    return (operation, tenantId, id) => guard.runAs({ tenantId }, () => method.value(operation, id));
  }
  const storage = new AsyncLocalStorage();
  if (name.includes('context'))
    return (operation, tenantId, id) =>
      storage.run(tenantId, () => operation(own, { tenantId: storage.getStore() }, id));
  return (operation, tenantId, id) => operation(own, { tenantId }, id);
}

const call = await caller();
let id = process.pid;
process.on('message', async ({ operation, count }) => {
  const start = performance.now();
  for (let done = 0; done < count; done++) {
    id = 1 + ((id + 7918) % ROWS);
    if (!(await call(OPERATIONS[operation], id % TENANTS, id)))
      throw new Error(`${name} gave a wrong result for ${operation}`);
  }
  process.send(((performance.now() - start) * 1000) / count);
});
process.on('disconnect', () => dataSource.destroy());
process.send('ready');
