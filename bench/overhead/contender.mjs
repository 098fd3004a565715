// One contender, in a process of its own so that none pays for another's async hooks or spoils its inline caches.
import { AsyncLocalStorage } from 'node:async_hooks';
import { createRequire } from 'node:module';
import { fromProject, libraryOf } from '../common.mjs';
import { accountOf, ROWS, TENANTS } from './accounts.mjs';

const [name, type, url] = process.argv.slice(2);
const fromBench = createRequire(import.meta.url);
const { DataSource, EntitySchema } = (name.endsWith('0.3') ? fromBench : fromProject)('typeorm');
const Account = accountOf(EntitySchema, type);

const isRls = name.startsWith('rls');
// Row security does not hold for the table's owner.
const options = `-c synchronous_commit=off${isRls ? ' -c role=pg_monitor' : ''}`;
const dataSource = await new DataSource({
  type,
  url,
  entities: [Account],
  poolSize: 1,
  installExtensions: false,
  extra: type === 'postgres' ? { options, idleTimeoutMillis: 0 } : {},
}).initialize();
const accounts = dataSource.getRepository(Account);
const values = { name: 'new', email: 'new@example.com', balance: 1, openedAt: new Date(0) };

let saves = 0;

/** `own` is the hand-written filter, or nothing. */
const OPERATIONS = {
  lookup: async (repo, own, id) => (await repo.findOneBy({ id, ...own })).id === id,
  list: async (repo, own) => (await repo.find({ where: own, order: { id: 'ASC' }, take: 100 })).length === 100,
  insert: async (repo, own) => (await repo.insert({ ...values, ...own })).identifiers.length === 1,
  save: async (repo, own, id) => (await repo.save({ id, ...own, balance: ++saves })).id === id,
  update: async (repo, own, id) => (await repo.update({ id, ...own }, { balance: id })).affected === 1,
};

async function caller() {
  if (isRls) {
    const { RLSConnection } = fromBench('@avallone-io/rls/dist/common');
    // Made ahead, which spares it the cost that it has for each request.
    const repos = Array.from({ length: TENANTS }, (_, tenantId) =>
      new RLSConnection(dataSource, { tenantId, actorId: 1 }).getRepository(Account),
    );
    return (operation, tenantId, id) =>
      operation(repos[tenantId], operation === OPERATIONS.insert ? { tenantId } : {}, id);
  }
  if (name.startsWith('guard')) {
    const { DataGuard, SkipLint } = libraryOf(name);
    const guard = new DataGuard({ tenant: true, preparedStatements: name.includes('prepared') });
    await guard.attach(dataSource);
    // A decorated method gives each statement a comment and a metric label, as a request would.
    const method = { value: (operation, id) => operation(accounts, {}, id) };
    SkipLint()(new (class Accounts {})(), 'run', method);
    return (operation, tenantId, id) => guard.runAs({ tenantId }, () => method.value(operation, id));
  }
  const storage = new AsyncLocalStorage();
  if (name.includes('context'))
    return (operation, tenantId, id) =>
      storage.run(tenantId, () => operation(accounts, { tenantId: storage.getStore() }, id));
  return (operation, tenantId, id) => operation(accounts, { tenantId }, id);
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
