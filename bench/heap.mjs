import { heading, open } from './common.mjs';

const { dataSource, guard } = await open({ type: 'better-sqlite3', database: ':memory:' }, { tenant: true }, [
  'CREATE TABLE note (id INT PRIMARY KEY, tenant_id INT)',
]);
const heap = {};
for (let n = 1; n <= 1_000_000; n++) {
  // Half differ in an inlined number and half in a name, which fills both parts of the plan cache.
  const sql = n % 2 ? `SELECT id FROM note WHERE id = ${n}` : `SELECT id AS c${n} FROM note`;
  await guard.runAs({ tenantId: n }, () => dataSource.query(sql));
  if (n % 200_000 > 0) continue;
  globalThis.gc();
  heap[n] = `${(process.memoryUsage().heapUsed / 2 ** 20).toFixed(1)} MB`;
}
heading('Heap in use after so many distinct statements');
console.table(heap);
await dataSource.destroy();
