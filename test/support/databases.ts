import { randomBytes } from 'node:crypto';
import { DataSource } from 'typeorm';

export interface Database {
  name: string;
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

const pglite: Database = {
  name: 'pglite',
  dialect: 'postgres',
  async create() {
    const { PGlite } = await import('@electric-sql/pglite');
    const { PGLiteSocketServer } = await import('@electric-sql/pglite-socket');
    const db = await PGlite.create();
    const server = new PGLiteSocketServer({ db, host: '127.0.0.1', port: 0, maxConnections: 10 });
    await server.start();
    return {
      options: {
        type: 'postgres',
        url: `postgres://postgres@${server.getServerConn()}/postgres`,
        poolSize: 1,
        installExtensions: false,
        uuidExtension: 'pgcrypto',
      },
      async drop() {
        await server.stop();
        await db.close();
      },
    };
  },
};

function server(type, url): Database[] {
  if (!url) return [];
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
  return [{ name: type, dialect: type, isServer: true, create }];
}

const only = process.env.TEST_DATABASES?.split(',');

export const databases = [
  embedded('sqljs', { type: 'sqljs' }),
  embedded('better-sqlite3', { type: 'better-sqlite3', database: ':memory:' }),
  pglite,
  ...server('postgres', process.env.TEST_POSTGRES_URL),
  ...server('mariadb', process.env.TEST_MARIADB_URL),
].filter(({ name }) => only?.includes(name) ?? true);

export const servers = databases.filter(({ isServer }) => isServer);
export const named = (...names) => databases.filter(({ name }) => names.includes(name));

/** Numbers the `?` marks on PostgreSQL. */
export function placeholders({ dialect }: Pick<Database, 'dialect'>, sql) {
  let count = 0;
  return dialect === 'postgres' ? sql.replace(/\?/g, () => `$${++count}`) : sql;
}
