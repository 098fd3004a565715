import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';

const EMBEDDED = ['sqljs', 'better-sqlite3', 'pglite'];
const SERVERS = { postgres: 'TEST_POSTGRES_URL', mariadb: 'TEST_MARIADB_URL', mysql: 'TEST_MYSQL_URL' };

/** What some tests need, and which those are. */
const VARIABLES = {
  TEST_POSTGRES_URL: 'every suite on a PostgreSQL server, with its load and fault tests',
  TEST_MARIADB_URL: 'every suite on MariaDB',
  TEST_MYSQL_URL: 'every suite on MySQL',
  TEST_REDIS_URL: 'the cache in Redis, and a BullMQ queue',
};
const PROGRAMS = {
  'redis-server': 'two processes that share a cache, and faults of Redis',
  pgbouncer: 'load and timeouts through PgBouncer',
  openssl: 'timeouts over TLS',
  initdb: 'a restart of PostgreSQL',
  promtool: 'the alert rules',
  chromium: 'the demo page',
};

const DEBIAN_POSTGRES = '/usr/lib/postgresql';

/** The path of a program that some tests need, if it is installed. */
export function program(name: keyof typeof PROGRAMS) {
  const versions = existsSync(DEBIAN_POSTGRES) ? readdirSync(DEBIAN_POSTGRES) : [];
  const offThePath = ['/usr/sbin', ...versions.map((version) => join(DEBIAN_POSTGRES, version, 'bin'))];
  return [...(process.env.PATH ?? '').split(delimiter), ...offThePath]
    .map((folder) => join(folder, name))
    .find(existsSync);
}

const available = () => [...EMBEDDED, ...Object.keys(SERVERS).filter((name) => process.env[SERVERS[name]])];

/** The names of the databases that this run tests on. */
export function chosenDatabases() {
  const chosen = process.env.TEST_DATABASES?.split(/[\s,]+/).filter(Boolean) ?? [];
  const unusable = chosen.find((name) => !available().includes(name));
  if (unusable) {
    const remedy = SERVERS[unusable] ? `Set ${SERVERS[unusable]}` : `Choose from ${available().join(', ')}`;
    throw new Error(`TEST_DATABASES names "${unusable}", which is not here. ${remedy}.`);
  }
  return chosen.length > 0 ? chosen : available();
}

/** A line for each server or program that is missing. */
export const missing = () => [
  ...Object.entries(VARIABLES).flatMap(([name, tests]) => (process.env[name] ? [] : `${name} is not set: ${tests}`)),
  ...Object.entries(PROGRAMS).flatMap(([name, tests]) => (program(name) ? [] : `${name} is not installed: ${tests}`)),
];

/** A line for each reason why this run leaves tests out. */
export function skipped() {
  const unchosen = available().filter((name) => !chosenDatabases().includes(name));
  return [
    ...missing(),
    ...(process.env.TEST_CORPUS_DIR ? [] : ['TEST_CORPUS_DIR is not set: the parser on a corpus of SQL']),
    ...(unchosen.length > 0 ? [`TEST_DATABASES is set: every suite on ${unchosen.join(', ')}`] : []),
  ];
}
