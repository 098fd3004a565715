// On a million rows of 1,000 tenants, 100 of them shared: the plans and the cost of the filter, and guard.check().
import assert from 'node:assert/strict';
import { compareTimes, fromProject, heading, milliseconds, onEachDatabase, open, series } from './common.mjs';

const { DataSource, EntitySchema, IsNull } = fromProject('typeorm');
const [ROWS, TENANT, ROUNDS] = [1_000_000, 7, 3001];
const Role = new EntitySchema({
  name: 'role',
  columns: {
    id: { type: 'int', primary: true },
    tenantId: { type: 'int', name: 'tenant_id', nullable: true },
    name: { type: 'varchar' },
  },
});

const numbers = (type) => series[type](ROWS);

/** One in 10,000 roles is shared, and one in 1,000 holders is another tenant's than its role. */
const schemaFor = (type) => [
  'CREATE TABLE role (id INTEGER PRIMARY KEY, tenant_id INT, name VARCHAR(20) NOT NULL)',
  'CREATE TABLE holder (id INTEGER PRIMARY KEY, tenant_id INT, role_id INT, FOREIGN KEY (role_id) REFERENCES role (id))',
  'CREATE TABLE label (id INTEGER PRIMARY KEY, role_id INT, FOREIGN KEY (role_id) REFERENCES role (id))',
  `INSERT INTO role SELECT seq, CASE WHEN seq % 10000 > 0 THEN seq % 1000 END, CONCAT('r', seq * 31 % 50021) FROM ${numbers(type)}`,
  `INSERT INTO holder SELECT seq, CASE WHEN seq % 1000 = 1 THEN 2 ELSE seq % 1000 END, seq FROM ${numbers(type)}`,
  `INSERT INTO label SELECT seq, seq FROM ${numbers(type)}`,
  'CREATE INDEX role_tenant_name ON role (tenant_id, name)',
  'CREATE INDEX role_tenant_id ON role (tenant_id, id)',
  { postgres: 'VACUUM ANALYZE', 'better-sqlite3': 'ANALYZE' }[type] ?? 'ANALYZE TABLE role, holder, label',
];

/** Each read, and the SQL whose plan stands for it. */
const READS = {
  'lookup by id': [{ where: { id: 5007 }, take: 1 }, 'WHERE id = 5007'],
  'lookup by name': [{ where: { name: 'r5154' }, take: 1 }, "WHERE name = 'r5154'"],
  'page of 50 by name': [{ order: { name: 'ASC' }, take: 50 }, 'ORDER BY name LIMIT 50'],
  'page of 50 by id': [{ order: { id: 'ASC' }, take: 50 }, 'ORDER BY id LIMIT 50'],
};

const indexesIn = (plan) => [
  ...new Set(
    plan.flatMap(
      (row) =>
        row.key ??
        /(?:using|Index Scan on|INDEX|USING INTEGER) (role_\w+|PRIMARY)/.exec(
          row['QUERY PLAN'] ?? row.detail ?? '',
        )?.[1] ??
        [],
    ),
  ),
];

async function compareReads(type, guarded, guard, plain) {
  const table = {};
  const asTenant = (work) => guard.runAs({ tenantId: TENANT }, work);
  for (const [title, [options, clauses]] of Object.entries(READS)) {
    const explain = `EXPLAIN ${type === 'better-sqlite3' ? 'QUERY PLAN ' : ''}SELECT * FROM role ${clauses}`;
    const where = [TENANT, IsNull()].map((tenantId) => ({ ...options.where, tenantId }));
    const sides = [
      () => asTenant(() => guarded.getRepository(Role).find(options)),
      () => plain.getRepository(Role).find({ ...options, where }),
    ];
    const [own, byHand] = await Promise.all(sides.map(async (read) => (await read()).map(({ name }) => name)));
    assert.deepEqual([own, own.length > 0], [byHand, true]);
    const { microseconds, ratio } = await compareTimes(sides, options.where ? ROUNDS : 101);
    table[title] = {
      indexes: indexesIn(await asTenant(() => guarded.query(explain))).join(', ') || 'none',
      µs: microseconds,
      'against a hand-written filter': ratio,
    };
  }
  heading(`Reads of a table with shared rows on ${type}`);
  console.table(table);
}

async function timeCheck(guard) {
  global.gc();
  const before = process.memoryUsage().heapUsed;
  let [problems, peak] = [[], before];
  const onProgress = () => (peak = Math.max(peak, process.memoryUsage().heapUsed));
  const took = await milliseconds(async () => (problems = await guard.check({ onProgress })));
  assert.deepEqual(
    problems.map(({ table, code, count }) => [table, code, count]),
    [['holder', 'CROSS_TENANT_REFERENCE', ROWS / 1000]],
  );
  console.log(
    `check() of three such tables: ${(took / 1000).toFixed(1)} s, and ${((peak - before) / 2 ** 20).toFixed(1)} MB more heap`,
  );
}

async function measure(given) {
  const connection = { ...given, entities: [Role] };
  const { dataSource, guard } = await open(
    connection,
    { tenant: { sharedRows: { tables: [Role] } }, foreignKeys: true },
    schemaFor(given.type),
  );
  const plain = await new DataSource(connection).initialize();
  await compareReads(given.type, dataSource, guard, plain);
  await timeCheck(guard);
  await Promise.all([dataSource.destroy(), plain.destroy()]);
}

await onEachDatabase(measure);
