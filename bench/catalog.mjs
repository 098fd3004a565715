import { randomUUID } from 'node:crypto';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { fromProject, heading, median, milliseconds, open, withDatabase } from './common.mjs';

const { DataSource } = fromProject('typeorm');
const { DataGuard } = fromProject('nestjs-data-guard');

const [SCHEMAS, TABLES, PARTITIONS, REFRESH_MS] = [500, 30, 1500, 100];
const range = (count, make) => Array.from({ length: count }, (_, at) => make(at));
const COLUMNS = `id INT PRIMARY KEY, tenant_id INT, parent_id INT, ${range(7, (n) => `c${n} INT`)}`;

async function times(count, work) {
  const taken = [];
  for (let round = 0; round < count; round++) taken.push(await work(round));
  return taken;
}

async function measure(dataSource, schemaOf) {
  const guard = new DataGuard({ tenant: true, audit: true, catalog: { refreshMs: REFRESH_MS } });
  const stalls = monitorEventLoopDelay({ resolution: 1 });
  stalls.enable();
  await sleep(5);
  const attach = await milliseconds(() => guard.attach(dataSource));
  const reads = await times(21, async (round) => {
    await sleep(2.5 * REFRESH_MS);
    const sql = `SELECT id FROM ${schemaOf(round * 20)}.t${round}`;
    return milliseconds(() => guard.runAs({ tenantId: 1 }, () => dataSource.query(sql)));
  });
  const ddl = await times(11, (round) =>
    milliseconds(() => dataSource.query(`CREATE TEMPORARY TABLE scratch_${round} (id INT)`)),
  );
  stalls.disable();
  return {
    'attach()': attach.toFixed(0),
    'first read after idling, median': median(reads).toFixed(1),
    'first read after idling, worst': Math.max(...reads).toFixed(1),
    'CREATE TEMPORARY TABLE, median': median(ddl).toFixed(1),
    'longest stall of the event loop': (stalls.max / 1e6).toFixed(1),
    'report()': (await milliseconds(() => guard.report())).toFixed(1),
  };
}

async function onPostgres(connection) {
  const dataSource = await new DataSource({ ...connection, extra: { statement_timeout: 1000 } }).initialize();
  const admin = await new DataSource(connection).initialize();
  for (let schema = 0; schema < SCHEMAS; schema++) {
    const key = (n) => (n > 0 ? `, FOREIGN KEY (parent_id) REFERENCES s${schema}.t${n - 1} ON DELETE CASCADE` : '');
    const tables = range(TABLES, (n) => `CREATE TABLE s${schema}.t${n} (${COLUMNS}${key(n)})`);
    await admin.query([`CREATE SCHEMA s${schema}`, ...tables].join(';'));
  }
  await admin.destroy();
  return measure(dataSource, (n) => `s${n}`).finally(() => dataSource.destroy());
}

/** Its schemas are databases, and the connection's own is one of them. */
async function onMariadb(connection) {
  const admin = await new DataSource({ ...connection, multipleStatements: true }).initialize();
  const home = new URL(connection.url).pathname.slice(1);
  const schemaOf = (n) => (n === 0 ? home : `${home}_${n}`);
  try {
    for (let n = 0; n < SCHEMAS; n++) {
      const tables = range(TABLES, (table) => `CREATE TABLE ${schemaOf(n)}.t${table} (${COLUMNS}) ENGINE = MEMORY`);
      await admin.query([`CREATE DATABASE IF NOT EXISTS ${schemaOf(n)}`, ...tables].join(';'));
    }
    const dataSource = await new DataSource(connection).initialize();
    return await measure(dataSource, schemaOf).finally(() => dataSource.destroy());
  } finally {
    for (let n = 1; n < SCHEMAS; n++) await admin.query(`DROP DATABASE IF EXISTS ${schemaOf(n)}`);
    await admin.destroy();
  }
}

async function partitions(connection) {
  const { dataSource, guard } = await open(connection, { tenant: true, cache: true }, [
    'CREATE TABLE event (id INT, tenant_id INT) PARTITION BY LIST (tenant_id)',
    ...range(PARTITIONS, (n) => `CREATE TABLE event_${n} PARTITION OF event FOR VALUES IN (${n})`),
    `INSERT INTO event SELECT n, n % ${PARTITIONS} FROM generate_series(1, 30000) n`,
  ]);
  const query = () => guard.runAs({ tenantId: 7 }, () => dataSource.query('SELECT id FROM event'));
  const hit = () => guard.cached({ ttl: 60_000 }, query);
  const microseconds = async (work) => (1000 * median(await times(5001, () => milliseconds(work)))).toFixed(0);
  const figures = { 'the query': await microseconds(query), 'a hit in memory': await microseconds(hit) };
  if (process.env.TEST_REDIS_URL) {
    guard.configure({ cache: { redisUrl: process.env.TEST_REDIS_URL, prefix: `bench-${randomUUID()}` } });
    await guard.attach(dataSource);
    figures['a hit in Redis'] = await microseconds(hit);
  }
  guard.close();
  await dataSource.destroy();
  return figures;
}

heading(`Milliseconds at ${SCHEMAS} schemas of ${TABLES} tables`);
const [postgres, mariadb] = [await withDatabase('postgres', onPostgres), await withDatabase('mariadb', onMariadb)];
console.table(
  Object.fromEntries(Object.keys(postgres).map((key) => [key, { postgres: postgres[key], mariadb: mariadb[key] }])),
);
heading(`Median µs to read 20 rows of a table with ${PARTITIONS} partitions`);
console.table(await withDatabase('postgres', partitions));
