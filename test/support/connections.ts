import { randomBytes } from 'node:crypto';
import { DataGuard } from 'nestjs-data-guard';
import { DataSource } from 'typeorm';
import { onTestFinished } from 'vitest';
import { recordingInto } from './harness';

/** One more data source for the running test, as another process would have. */
export async function connect(options) {
  const dataSource = await new DataSource(options).initialize();
  onTestFinished(() => (dataSource.isInitialized ? dataSource.destroy() : undefined));
  return dataSource;
}

/** The same, with a guard of its own. `sent` has the statements from after `attach()`. */
export async function connectGuarded(options, guardOptions) {
  const sent: string[] = [];
  const dataSource = await connect({ ...options, logger: recordingInto(sent) });
  const guard = new DataGuard(guardOptions);
  onTestFinished(() => guard.close());
  await guard.attach(dataSource);
  sent.length = 0;
  const query = (sql, parameters?) => dataSource.query(sql, parameters);
  return {
    dataSource,
    guard,
    sent,
    query,
    as: (tenantId, sql) => guard.runAs({ tenantId }, () => query(sql)),
    cached: (sql) => guard.cached({ ttl: 60_000 }, () => query(sql)),
  };
}

/** The options of a new user who has these grants and no other, as in `SELECT ON orders`. */
export async function userWith(t, grants) {
  const name = `data_guard_${randomBytes(4).toString('hex')}`;
  const isPostgres = t.options.type === 'postgres';
  await t.raw(`CREATE USER ${name} ${isPostgres ? 'PASSWORD' : 'IDENTIFIED BY'} 'secret'`);
  onTestFinished(async () => {
    if (isPostgres) await t.raw(`DROP OWNED BY ${name}`);
    await t.raw(`DROP USER ${name}`);
  });
  for (const grant of grants) await t.raw(`GRANT ${grant} TO ${name}`);
  // Without TLS, MySQL takes a password only under its public key.
  const extra = t.options.type === 'mysql' ? { allowPublicKeyRetrieval: true } : undefined;
  return {
    ...t.options,
    extra,
    url: Object.assign(new URL(t.options.url), { username: name, password: 'secret' }).href,
  };
}

/** A table with one row for each of two tenants. */
export const tenantTable = (name) => [
  `CREATE TABLE ${name} (id INT, tenant_id INT)`,
  `INSERT INTO ${name} VALUES (1, 1), (2, 2)`,
];

/** Those of the statements that read the catalog. */
export const catalogReads = (sent) =>
  sent.filter((sql) => /pg_catalog|information_schema|SHOW CREATE|sqlite_master|pragma_|to_regclass/.test(sql));
