import { DataScope, SkipTenant } from 'nestjs-data-guard';
import { EntitySchema } from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, under, useDatabase } from '../../support/harness';

const variants = databases.flatMap((database) =>
  (database.dialect === 'postgres' ? ['STORED'] : ['STORED', 'VIRTUAL']).map((kind) => ({ ...database, kind })),
);

describe.each(variants)('$kind generated columns on $name', (database) => {
  const { dialect, kind } = database;
  const as = (sql) => `GENERATED ALWAYS AS (${sql}) ${kind}`;
  const thousands = dialect === 'mariadb' ? 'code DIV 1000' : 'code / 1000';
  const fromJson = {
    postgres: "data ->> 'org'",
    mariadb: "JSON_VALUE(data, '$.org')",
    sqlite: "json_extract(data, '$.org')",
  }[dialect];
  const Ticket = new EntitySchema({
    name: 'ticket',
    columns: {
      id: { type: 'int', primary: true },
      code: { type: 'int' },
      tenantId: {
        type: 'int',
        name: 'tenant_id',
        nullable: true,
        asExpression: thousands,
        generatedType: kind,
        insert: dialect !== 'sqlite',
      },
    },
  });
  const t = useDatabase(database, {
    entities: [Ticket],
    schema: [
      `CREATE TABLE doc (tenant_id INT ${as(thousands)}, id INT PRIMARY KEY, code INT DEFAULT 1500, n INT)`,
      `CREATE TABLE payload (data ${dialect === 'postgres' ? 'jsonb' : 'JSON'}, tenant_id VARCHAR(9) ${as(fromJson)})`,
      `CREATE TABLE part (a INT, b INT, tenant_id INT ${as('COALESCE(a, 0) + b')})`,
      `CREATE TABLE job (code INT, stage VARCHAR(9), env VARCHAR(9) ${as('LOWER(stage)')}, updated_by INT ${as('code + 1')})`,
      `CREATE TABLE task (code INT, dept_id INT ${as(thousands)})`,
    ],
  });
  const mine = (sql, parameters?) => t.as(1, () => t.query(sql, parameters));
  const docs = async () =>
    (await t.raw('SELECT id, tenant_id FROM doc ORDER BY id')).map((row) => `${row.id}:${row.tenant_id}`).join(' ');
  const upsert = (code) =>
    `INSERT INTO doc (id, code) VALUES (1, 1002) ${dialect === 'mariadb' ? 'ON DUPLICATE KEY UPDATE' : 'ON CONFLICT (id) DO UPDATE SET'} code = ${code}`;

  beforeEach(async () => {
    await t.use({ tenant: true });
    await t.empty('doc', 'ticket');
    await t.raw('INSERT INTO doc (id, code) VALUES (1, 1001), (2, 2001)');
  });

  it.each([
    ['INSERT INTO doc (id, code) VALUES (3, ?)', [1999]],
    ['INSERT INTO doc (id, code) VALUES (3, ?)', ['1999']],
    ['INSERT INTO doc (id) VALUES (?)', [3]],
    ['INSERT INTO doc (id, code) SELECT id + 2, code + 1 FROM doc WHERE id < ?', [9]],
    ['INSERT INTO doc (id, code) SELECT 3, MAX(code) FROM doc WHERE id < ?', [9]],
    [`INSERT INTO doc VALUES (${dialect === 'sqlite' ? '3, 1000' : 'DEFAULT, 3, DEFAULT'}, ?)`, [0]],
  ])("inserts the caller's row with %s", async (sql, parameters) => {
    await mine(sql, parameters);
    expect(await docs()).toBe('1:1 2:2 3:1');
  });

  it.each([
    'INSERT INTO doc (id, code) VALUES (3, 1000), (4, 2000)',
    'INSERT INTO doc (id, code) VALUES (3, NULL)',
    'INSERT INTO doc (id, code) SELECT id + 2, code + 1000 FROM doc',
    'UPDATE doc SET code = 2000 WHERE id = 1',
    'UPDATE doc SET n = 1, code = code + 1000 WHERE id > 0',
    upsert('doc.code + 1000'),
    ...(dialect === 'sqlite' ? [] : ['INSERT INTO doc (id, code) VALUES (3, 1999.6)']),
  ])('writes nothing for %s', async (sql) => {
    await expectRefusal(mine(sql), 'TENANT_VIOLATION');
    expect(await docs()).toBe('1:1 2:2');
  });

  it("checks a source's default", async () => {
    await expectRefusal(
      t.as(2, () => t.query('INSERT INTO doc (id) VALUES (3)')),
      'TENANT_VIOLATION',
    );
  });

  it('changes a source within the tenant', async () => {
    await mine('UPDATE doc SET code = code + 600 WHERE id > 0');
    await mine(upsert('doc.code + 1'));
    expect(await t.column('SELECT code FROM doc ORDER BY id')).toEqual([1602, 2001]);
    await expectRefusal(mine(upsert(1003).replace('(1,', '(2,')), 'UPSERT_CONFLICT');
  });

  it('refuses a source that differs each time it is computed', async () => {
    const random = dialect === 'mariadb' ? 'RAND()' : 'random()';
    await expectRefusal(
      mine(`INSERT INTO doc (id, code) VALUES (3, ${random}), (4, 1000)`),
      'UNSAFE_STATEMENT',
      /cannot be checked/,
    );
  });

  it('reads the tenant from JSON, in its exact case', async () => {
    const insert = (org) =>
      t.as('acme', () => t.query('INSERT INTO payload (data) VALUES (?)', [JSON.stringify({ org })]));
    await insert('acme');
    await expectRefusal(insert('ACME'), 'TENANT_VIOLATION');
    expect(await t.column('SELECT tenant_id FROM payload')).toEqual(['acme']);
  });

  it('takes all sources together', async () => {
    await mine('INSERT INTO part (b) VALUES (1)');
    await mine('UPDATE part SET a = 5, b = b - 5 WHERE b = 1');
    await expectRefusal(mine('UPDATE part SET a = 6 WHERE a = 5'), 'TENANT_VIOLATION');
    expect(await t.raw('SELECT * FROM part')).toEqual([{ a: 5, b: -4, tenant_id: 1 }]);
  });

  it('saves entities', async () => {
    const tickets = t.repo(Ticket);
    await t.as(1, () => tickets.save({ id: 1, code: 1001 }));
    await t.as(1, () => tickets.save({ id: 1, code: 1002 }));
    await t.as(1, () => tickets.upsert({ id: 1, code: 1003 }, ['id']));
    const foreign = { id: 2, code: 2001 };
    await expectRefusal(
      t.as(1, () => tickets.save(foreign)),
      'TENANT_VIOLATION',
    );
    await expectRefusal(
      t.as(1, () => tickets.update(1, { code: 2001 })),
      'TENANT_VIOLATION',
    );
    expect(foreign).toEqual({ id: 2, code: 2001 });
    expect(await t.raw('SELECT * FROM ticket')).toEqual([{ id: 1, code: 1003, tenant_id: 1 }]);
  });

  it('lets @SkipTenant() write any tenant', async () => {
    await t.as(1, () => under(SkipTenant(), () => t.query('INSERT INTO doc (id, code) VALUES (3, 3000)')));
    expect(await docs()).toBe('1:1 2:2 3:3');
  });

  it('checks a generated environment, and leaves a generated audit column alone', async () => {
    await t.use({ env: { current: 'pre' }, audit: true });
    await mine("INSERT INTO job (code, stage) VALUES (1, 'PRE')");
    await mine("UPDATE job SET code = 5, stage = 'Pre' WHERE code = 1");
    await expectRefusal(mine("INSERT INTO job (stage) VALUES ('prod')"), 'ENV_VIOLATION');
    await expectRefusal(mine("UPDATE job SET stage = 'prod' WHERE code = 5"), 'ENV_VIOLATION');
    expect(await t.raw('SELECT env, updated_by FROM job')).toEqual([{ env: 'pre', updated_by: 6 }]);
  });

  it('keeps a generated department in scope', async () => {
    const scoped = (sql) =>
      t.as({ deptId: 1, scopes: [{ type: 'dept' }] }, () => under(DataScope(), () => t.query(sql)));
    await scoped('INSERT INTO task (code) VALUES (1001)');
    await expectRefusal(scoped('UPDATE task SET code = 2001 WHERE code = 1001'), 'SCOPE_VIOLATION');
    expect(await t.column('SELECT dept_id FROM task')).toEqual([1]);
  });
});

const NUMBERED = {
  postgres: ['INT GENERATED ALWAYS AS IDENTITY', 'INT GENERATED BY DEFAULT AS IDENTITY', 'SERIAL'],
  mariadb: ['INT AUTO_INCREMENT PRIMARY KEY'],
  sqlite: ['INTEGER PRIMARY KEY AUTOINCREMENT'],
};

describe.each(databases)('a tenant column that the database numbers, on $name', (database) => {
  const t = useDatabase(database);
  const create = async (type) => {
    await t.use({ tenant: true });
    await t.raw('DROP TABLE IF EXISTS org');
    await t.raw(`CREATE TABLE org (tenant_id ${type}, name VARCHAR(9))`);
  };
  const insert = (tenantId, words = '') =>
    t.as(tenantId, () => t.query(`INSERT INTO org (name) ${words} VALUES ('a')`));

  it.each(NUMBERED[database.dialect])('lets @SkipTenant() create tenants with %s', async (type) => {
    await create(type);
    await t.as(7, () => under(SkipTenant(), () => t.query("INSERT INTO org (name) VALUES ('a'), ('b')")));
    expect(await t.column('SELECT tenant_id FROM org ORDER BY 1')).toEqual([1, 2]);
  });

  it.runIf(database.dialect === 'postgres')("takes an identity's next number only if it is the caller's", async () => {
    await create(NUMBERED.postgres[0]);
    await insert(1);
    await expectRefusal(insert(1), 'TENANT_VIOLATION');
    await expectRefusal(insert(1, 'OVERRIDING USER VALUE'), 'UNSAFE_STATEMENT');
    expect(await t.column('SELECT tenant_id FROM org')).toEqual([1]);
  });
});
