import { mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { cpus, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

/** Loads from the project's own dependencies rather than the benchmark's. */
export const fromProject = createRequire(new URL('../package.json', import.meta.url));

/** The contender for the build in `OTHER_DIST`, if that is set. It must lie inside the checkout, to find its packages. */
export const OTHER_BUILD = process.env.OTHER_DIST ? ['guard, other build'] : [];
export const libraryOf = (contender) =>
  fromProject(OTHER_BUILD.includes(contender) ? resolve(process.env.OTHER_DIST) : 'nestjs-data-guard');

export const median = (values) => [...values].sort((a, b) => a - b)[values.length >> 1];

export async function milliseconds(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** The first side's median, and its ratio to the second's. They take turns, after as many rounds that compile their code. */
export async function compareTimes(sides, rounds) {
  const times = [[], []];
  for (let round = 0; round < 2 * rounds; round++)
    for (const side of round % 2 ? [0, 1] : [1, 0]) times[side].push(await milliseconds(() => sides[side](round)));
  const [own, other] = times.map((all) => median(all.slice(rounds)));
  return { microseconds: Math.round(1000 * own), ratio: `${(own / other).toFixed(2)}x` };
}

export function heading(title) {
  console.log(`\n${title} (Node ${process.version}, ${cpus().length} x ${cpus()[0].model})`);
}

/** A table of the numbers from 1, in its column `seq`. */
export const series = {
  postgres: (count) => `generate_series(1, ${count}) s (seq)`,
  mariadb: (count) => `seq_1_to_${count}`,
  mysql: (count) => `JSON_TABLE(CONCAT('[0', REPEAT(',0', ${count - 1}), ']'), '$[*]' COLUMNS (seq FOR ORDINALITY)) s`,
  'better-sqlite3': (count) =>
    `(WITH RECURSIVE n (seq) AS (SELECT 1 UNION ALL SELECT seq + 1 FROM n LIMIT ${count}) SELECT seq FROM n)`,
};

const URLS = { postgres: 'TEST_POSTGRES_URL', mariadb: 'TEST_MARIADB_URL', mysql: 'TEST_MYSQL_URL' };

/** Runs work with the options for a new database on a server, and drops the database afterwards. */
export async function withDatabase(type, work) {
  const server = process.env[URLS[type]];
  if (!server) throw new Error(`Set ${URLS[type]} to a server on which a database may be created.`);
  const { DataSource } = fromProject('typeorm');
  const admin = await new DataSource({ type, url: server }).initialize();
  const name = `data_guard_bench_${process.pid}`;
  await admin.query(`CREATE DATABASE ${name}`);
  try {
    return await work({ type, url: Object.assign(new URL(server), { pathname: name }).href });
  } finally {
    await admin.query(`DROP DATABASE ${name}${type === 'postgres' ? ' WITH (FORCE)' : ''}`);
    await admin.destroy();
  }
}

/** Runs work on a new database of SQLite's, and of each server that a variable names. */
export async function onEachDatabase(work) {
  for (const type of Object.keys(URLS)) {
    if (process.env[URLS[type]]) await withDatabase(type, work);
    else console.log(`\n${type} is left out, as ${URLS[type]} is not set.`);
  }
  const folder = mkdtempSync(join(tmpdir(), 'data-guard-'));
  await work({ type: 'better-sqlite3', database: join(folder, 'bench.db') }).finally(() =>
    rmSync(folder, { recursive: true }),
  );
}

/** A guarded data source. */
export async function open(connection, guardOptions, statements = []) {
  const { DataSource } = fromProject('typeorm');
  const { DataGuard } = fromProject('nestjs-data-guard');
  const dataSource = await new DataSource(connection).initialize();
  for (const sql of statements) await dataSource.query(sql);
  const guard = new DataGuard(guardOptions);
  await guard.attach(dataSource);
  return { dataSource, guard };
}
