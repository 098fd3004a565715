import { fromProject, heading, open } from './common.mjs';

const Note = new (fromProject('typeorm').EntitySchema)({
  name: 'note',
  columns: { id: { type: 'int', primary: true } },
});
const connection = { type: 'better-sqlite3', database: ':memory:', entities: [Note] };
const { dataSource, guard } = await open(connection, { tenant: true }, [
  'CREATE TABLE note (id INT PRIMARY KEY, tenant_id INT)',
]);
const heap = {};
for (let n = 1; n <= 1_000_000; n++) {
  // Half differ in an inlined number and half in a name, which fills both parts of the plan cache.
  const sql = n % 2 ? `SELECT id FROM note WHERE id = ${n}` : `SELECT id AS c${n} FROM note`;
  // A builder fills the memory of TypeORM's texts too.
  const built = () => dataSource.createQueryBuilder(Note, 'n').where(`n.id = ${n}`).getOne();
  await guard.runAs({ tenantId: n }, n % 3 ? () => dataSource.query(sql) : built);
  if (n % 200_000 > 0) continue;
  globalThis.gc();
  heap[n] = `${(process.memoryUsage().heapUsed / 2 ** 20).toFixed(1)} MB`;
}
heading('Heap in use after so many distinct statements');
console.table(heap);
await dataSource.destroy();
