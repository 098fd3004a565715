/** An instance takes seconds to start, so each is wiped and used again by its worker's next suite. */
const idle = [];
/** The files of a new database, from which a further instance starts without running initdb. */
let blank;

const OWN_SCHEMAS =
  "SELECT quote_ident(nspname) AS name FROM pg_namespace WHERE nspname <> 'information_schema' AND nspname !~ '^pg_'";

async function wipe(db) {
  // Every socket shares the one session, so its state outlives them.
  for (const sql of ['ROLLBACK', 'DISCARD ALL']) await db.exec(sql);
  for (const { name } of (await db.query(OWN_SCHEMAS)).rows) await db.exec(`DROP SCHEMA ${name} CASCADE`);
  await db.exec('CREATE SCHEMA public; GRANT USAGE ON SCHEMA public TO PUBLIC');
}

/** An empty PostgreSQL inside this process, behind a socket for the real driver. */
export async function createPglite() {
  const { PGlite } = await import('@electric-sql/pglite');
  const { PGLiteSocketServer } = await import('@electric-sql/pglite-socket');
  const db = idle.pop() ?? (await PGlite.create({ loadDataDir: blank }));
  blank ??= await db.dumpDataDir('none');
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
      await wipe(db);
      idle.push(db);
    },
  };
}
