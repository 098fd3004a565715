import { DataScope } from 'nestjs-data-guard';
import { describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, under, useDatabase } from '../../support/harness';

/** A type, ids that it holds as they are, and ids that it would make others of. */
const TYPES = {
  postgres: [
    ['varchar(4)', ['abcd', '😀😀😀😀', 'a '], ['abcde', 'abcd ', 'a\ud800']],
    ['char(4)', ['ab'], ['ab ', 'abcde']],
    ['nested', ['abcd'], ['abcde']],
    ['name', ['a'.repeat(63)], ['a'.repeat(64)]],
    ['smallint', [32_767, -32_768], [32_768]],
    ['bigint', [2n ** 63n - 1n], [2n ** 63n]],
    ['numeric(3, -1)', [9990], [15, 10_000]],
    ['real', [2 ** 24], [2 ** 24 + 1]],
  ],
  mariadb: [
    ['varchar(4) CHARACTER SET utf8mb4', ['abcd', '😀😀😀😀', 'a '], ['abcde', 'abcd ', 'a\ud800']],
    ['char(4)', ['ab'], ['ab ']],
    ['varchar(4) CHARACTER SET latin1', ['é€'], ['日']],
    ['varchar(4) CHARACTER SET utf8mb3', ['日'], ['😀']],
    ['tinytext', ['é'.repeat(127)], ['é'.repeat(128)]],
    ['varbinary(4)', ['abcd', Buffer.alloc(4)], ['abcde', Buffer.alloc(5)]],
    ["enum('a', 'it''s')", ["it's"], ['b', '1']],
    ['tinyint', [127, -128], [128, '-129']],
    ['int unsigned', [2 ** 32 - 1], [-1, 2 ** 32]],
    ['bigint', [2n ** 63n - 1n], [2n ** 63n]],
    ['decimal(4, 2)', [99], [100]],
    ['float', [2 ** 24], [2 ** 24 + 1]],
    ['year', [2026], [26]],
  ],
  sqlite: [
    ['varchar(4)', ['abcde', 'a '], ['a\ud800']],
    ['uuid', ['7', 'e7'], ['007', '7e0']],
    ['integer', [2 ** 53 - 1], [2n ** 63n]],
    ['real', [2 ** 53 - 1], [2n ** 53n + 1n]],
  ],
};

describe.each(databases)('ids that do not fit their column, on $name', (database) => {
  const { dialect } = database;
  const t = useDatabase(database, {
    poolSize: 1,
    ...(dialect === 'mariadb' && { charset: 'utf8mb4' }),
    schema: {
      postgres: ['CREATE DOMAIN short AS varchar(4)', 'CREATE DOMAIN nested AS short'],
      mariadb: ["SET sql_mode = ''"],
      sqlite: [],
    }[dialect],
  });
  async function create(columns, options) {
    await t.use(options);
    await t.raw('DROP TABLE IF EXISTS note');
    await t.raw(`CREATE TABLE note (id INT, ${columns})`);
    t.sent.length = 0;
  }
  const insert = (id) => t.query('INSERT INTO note (id) VALUES (?)', [id]);

  it.each(TYPES[dialect])('are refused unsent, as a tenant in %s', async (type, fitting, unfit) => {
    await create(`tenant_id ${type}`, { tenant: true });
    for (const tenantId of unfit)
      for (const work of [() => insert(0), () => t.query('SELECT id FROM note')])
        await expectRefusal(t.as({ tenantId }, work), 'PRINCIPAL_INVALID');
    expect(t.sent.filter((sql) => /(INTO|FROM) note/.test(sql))).toEqual([]);
    for (const [id, tenantId] of fitting.entries())
      expect(await t.as({ tenantId }, () => insert(id).then(() => t.query('SELECT id FROM note')))).toEqual([{ id }]);
  });

  it('are refused as an environment, a user and a department too', async () => {
    const [type, unfit] = dialect === 'sqlite' ? ['uuid', '007'] : ['varchar(4)', 'prod-eu'];
    const columns = ['env', 'created_by', 'dept_id'].map((name) => `${name} ${type}`).join();
    await create(columns, { audit: { systemUser: unfit } });
    await expectRefusal(
      t.as({ userId: unfit }, () => insert(1)),
      'PRINCIPAL_INVALID',
      /userId/,
    );
    const inDepartment = () => under(DataScope(), () => t.query('SELECT id FROM note'));
    await expectRefusal(
      t.as({ deptId: unfit, scopes: [{ type: 'dept' }] }, inDepartment),
      'PRINCIPAL_INVALID',
      /department/,
    );
    await insert(1);
    expect(await t.column('SELECT created_by FROM note')).toEqual([null]);
    await create(`env ${type}`, { env: { current: unfit } });
    await expectRefusal(insert(1), 'PRINCIPAL_INVALID', /env.current/);
  });

  it.runIf(dialect === 'mariadb')("are refused as a key that would be cut to another tenant's", async () => {
    await t.use({ tenant: true, foreignKeys: true });
    await t.raw('CREATE TABLE site (code VARCHAR(9) PRIMARY KEY, tenant_id INT)');
    await t.raw('CREATE TABLE page (code VARCHAR(4), FOREIGN KEY (code) REFERENCES site (code))');
    await t.raw("INSERT INTO site VALUES ('abcd', 2), ('abcde', 1)");
    for (const value of ["'abcde'", "LOWER('ABCDE')"])
      await expectRefusal(
        t.as(1, () => t.query(`INSERT IGNORE INTO page VALUES (${value})`)),
        'REFERENCE_VIOLATION',
      );
  });
});
