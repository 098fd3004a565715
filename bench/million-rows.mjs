// On a million rows of 1,000 tenants: the indexes that rewritten joins use, and the cost of the last page by cursor.
import { fromProject, heading, median, milliseconds, open, series, withDatabase } from './common.mjs';

const { EntitySchema } = fromProject('typeorm');
const { SkipTenant } = fromProject('nestjs-data-guard');
const Order = new EntitySchema({
  name: 'orders',
  columns: { id: { type: 'int', primary: true }, amount: { type: 'int' }, rating: { type: 'int', nullable: true } },
});

const schemaFor = (type) => [
  'CREATE TABLE customer (id INT PRIMARY KEY, tenant_id INT NOT NULL, name VARCHAR(20))',
  'CREATE TABLE orders (id INT PRIMARY KEY, tenant_id INT NOT NULL, customer_id INT, amount INT NOT NULL, rating INT)',
  `INSERT INTO customer SELECT seq, seq % 1000, CONCAT('c', seq) FROM ${series[type](100_000)}`,
  `INSERT INTO orders SELECT seq, seq % 1000, seq % 100000, seq * 31 % 50021, NULLIF(seq * 17 % 50021, 0) FROM ${series[type](1_000_000)}`,
  'CREATE INDEX customer_tenant ON customer (tenant_id, id)',
  'CREATE INDEX orders_tenant_customer ON orders (tenant_id, customer_id)',
  'CREATE INDEX orders_amount ON orders (amount, id)',
  'CREATE INDEX orders_rating ON orders (rating, id)',
  type === 'postgres' ? 'VACUUM ANALYZE' : 'ANALYZE TABLE customer, orders',
];

/** The statement for the guard, and the same with its filters written by hand. */
const JOINS = {
  inner: [
    'SELECT * FROM customer c JOIN orders o ON o.customer_id = c.id WHERE c.id = 7',
    'SELECT * FROM customer c JOIN orders o ON o.customer_id = c.id AND o.tenant_id = 7 WHERE c.id = 7 AND c.tenant_id = 7',
  ],
  left: [
    'SELECT * FROM customer c LEFT JOIN orders o ON o.customer_id = c.id',
    'SELECT * FROM customer c LEFT JOIN orders o ON o.customer_id = c.id AND o.tenant_id = 7 WHERE c.tenant_id = 7',
  ],
  'left, with USING': [
    'SELECT * FROM customer c LEFT JOIN orders o USING (id)',
    'SELECT * FROM customer c LEFT JOIN orders o ON o.id = c.id AND o.tenant_id = 7 WHERE c.tenant_id = 7',
  ],
  exists: [
    'SELECT * FROM customer c WHERE EXISTS (SELECT 1 FROM orders o WHERE o.customer_id = c.id)',
    'SELECT * FROM customer c WHERE c.tenant_id = 7 AND EXISTS (SELECT 1 FROM orders o WHERE o.customer_id = c.id AND o.tenant_id = 7)',
  ],
};

const indexesIn = (plan) =>
  plan
    .flatMap((row) => row.key ?? /(?:using|Index Scan on) (\w+)/.exec(row['QUERY PLAN'] ?? '')?.[1] ?? [])
    .sort()
    .join(', ');

async function compareIndexes({ dataSource, guard }) {
  const table = {};
  for (const [name, [plain, byHand]] of Object.entries(JOINS)) {
    const rewritten = indexesIn(await guard.runAs({ tenantId: 7 }, () => dataSource.query(`EXPLAIN ${plain}`)));
    const expected = indexesIn(await guard.unguarded('bench', () => dataSource.query(`EXPLAIN ${byHand}`)));
    table[name] = { rewritten, 'same as by hand': rewritten === expected };
    if (rewritten !== expected) process.exitCode = 1;
  }
  return table;
}

/** Across all tenants, so that the walk is a million rows long. */
async function comparePages({ dataSource, guard }, sortBy) {
  const method = {
    value: (query, maxSize) =>
      guard.paginate({ sortBy, ...query }, () => dataSource.manager.find(Order), { mode: 'cursor', maxSize }),
  };
  SkipTenant()({}, 'page', method);
  let cursor;
  for (let left = 1_000_000 - 50; left > 0; left -= 2500)
    ({ nextCursor: cursor } = await method.value({ cursor, pageSize: Math.min(left, 2500) }, 2500));
  const page = (at) => method.value({ cursor: at, pageSize: 50 }, 50);
  if ((await page(cursor)).hasNext) throw new Error('That was not the last page.');
  const rounds = [];
  for (let round = 0; round < 501; round++)
    rounds.push([await milliseconds(() => page()), await milliseconds(() => page(cursor))]);
  const [first, last] = [0, 1].map((at) => median(rounds.map((times) => times[at])));
  return { 'first, ms': first.toFixed(2), 'last, ms': last.toFixed(2), ratio: (last / first).toFixed(2) };
}

for (const type of ['postgres', 'mariadb']) {
  await withDatabase(type, async (connection) => {
    const opened = await open({ ...connection, entities: [Order] }, { tenant: true }, schemaFor(type));
    heading(`Indexes and cursor pages on ${type}`);
    console.table(await compareIndexes(opened));
    console.table({
      'NOT NULL column': await comparePages(opened, 'amount'),
      'nullable column': await comparePages(opened, 'rating'),
    });
    await opened.dataSource.destroy();
  });
}
