import { randomBytes } from 'node:crypto';
import { DataSource } from 'typeorm';
import { describe, it } from 'vitest';
import { createPglite } from './pglite';
import { isQuick } from './scale';
import { chosenDatabases } from './surroundings';

export interface Database {
  name: string;
  /** MySQL goes by MariaDB's. */
  dialect: 'postgres' | 'mariadb' | 'sqlite';
  /** A server of its own, with several connections. */
  isServer?: boolean;
  /** Makes an empty database. */
  create(): Promise<{ options; drop() }>;
}

const embedded = (name, options): Database => ({
  name,
  dialect: 'sqlite',
  create: async () => ({ options, drop() {} }),
});

function server(type, url): Database {
  const administer = async (sql) => {
    const admin = await new DataSource({ type, url }).initialize();
    await admin.query(sql).finally(() => admin.destroy());
  };
  const create = async () => {
    const name = `data_guard_${randomBytes(6).toString('hex')}`;
    await administer(`CREATE DATABASE ${name}`);
    return {
      options: { type, url: Object.assign(new URL(url), { pathname: name }).href, poolSize: 5 },
      drop: () => administer(`DROP DATABASE ${name}${type === 'postgres' ? ' WITH (FORCE)' : ''}`),
    };
  };
  return { name: type, dialect: type === 'mysql' ? 'mariadb' : type, isServer: true, create };
}

const chosen = [
  embedded('sqljs', { type: 'sqljs' }),
  embedded('better-sqlite3', { type: 'better-sqlite3', database: ':memory:' }),
  { name: 'pglite', dialect: 'postgres', create: createPglite } as Database,
  server('postgres', process.env.TEST_POSTGRES_URL),
  server('mariadb', process.env.TEST_MARIADB_URL),
  server('mysql', process.env.TEST_MYSQL_URL),
].filter(({ name }) => chosenDatabases().includes(name));

/** Those that a suite can run on. A quick run takes only the first of the embedded ones. */
export function where(fits: (database: Database) => unknown) {
  const fitting = chosen.filter(fits);
  return fitting.filter(({ isServer }, at) => isServer || at === 0 || !isQuick);
}

export const databases = where(() => true);
export const servers = where(({ isServer }) => isServer);
export const named = (...names) => where(({ name }) => names.includes(name));

/** `describe.each`, for a list that may be empty. A file without any test would fail, so the suite shows as skipped. */
export const describeOn = (some: Database[]) =>
  some.length > 0 ? describe.each(some) : (title) => it.skip(title.replace('$name', 'a database that is not here'));

/** Numbers the `?` marks on PostgreSQL. */
export function placeholders({ dialect }: Pick<Database, 'dialect'>, sql) {
  let count = 0;
  return dialect === 'postgres' ? sql.replace(/\?/g, () => `$${++count}`) : sql;
}

/** A table of the numbers from 1 in the column `seq`, on a server. */
export function seriesOf({ dialect, name }: Database, count) {
  if (name !== 'mysql') return dialect === 'postgres' ? `generate_series(1, ${count}) seq` : `seq_1_to_${count}`;
  return `JSON_TABLE(CONCAT('[0', REPEAT(',0', ${count - 1}), ']'), '$[*]' COLUMNS (seq FOR ORDINALITY)) series`;
}
