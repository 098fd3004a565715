import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../support/databases';
import { expectRefusal, useDatabase } from '../support/harness';

describe.each(databases)('placeholders and bare inserts on $name', (database) => {
  const isMysql = database.dialect === 'mariadb';
  const extra = isMysql ? { namedPlaceholders: true, stringifyObjects: false, multipleStatements: true } : undefined;
  const t = useDatabase(database, { extra, schema: ['CREATE TABLE cell (n INT DEFAULT 7, tenant_id INT)'] });
  const query = (sql, parameters?) => t.as(1, () => t.dataSource.query(sql, parameters));

  beforeEach(async () => {
    await t.use({ tenant: true });
    await t.empty('cell');
    await t.raw('INSERT INTO cell VALUES (1, 1), (2, 1), (1, 2)');
  });

  it.each(isMysql ? ['() VALUES ()', 'VALUES ()'] : ['DEFAULT VALUES'])('fills INSERT %s', async (rest) => {
    await query(`INSERT INTO cell ${rest}`);
    expect(await t.column('SELECT tenant_id FROM cell WHERE n = 7')).toEqual([1]);
  });

  it('takes named or repeated placeholders', async () => {
    const [mark, parameters] = {
      mariadb: [':n', { n: 1 }],
      mysql: [':n', { n: 1 }],
      'better-sqlite3': ['@n', [{ n: 1 }]],
    }[database.name] ?? ['$1', [1]];
    await query(`INSERT INTO cell (tenant_id, n) VALUES (${mark}, ${mark} + 10)`, parameters);
    expect(await query(`SELECT n FROM cell WHERE n = ${mark} OR n = ${mark} + 10 ORDER BY n`, parameters)).toEqual([
      { n: 1 },
      { n: 11 },
    ]);
  });

  it.runIf(isMysql)('sees the SQL that mysql2 would write for a value', async () => {
    expect(await query('SELECT ? AS total', [{ toSqlString: () => '(SELECT COUNT(*) FROM cell)' }])).toEqual([
      { total: '2' },
    ]);
    expect(await query('SELECT n FROM cell WHERE n IN (?)', [[1, 5]])).toEqual([{ n: 1 }]);
    await expectRefusal(query('UPDATE cell SET n = ? WHERE n = 1', [{ n: 1, tenant_id: 2 }]), 'INVALID_PARAMETERS');
    t.guard.configure({ tenant: false });
    expect((await query('UPDATE ?? SET n = ? WHERE n = ?', ['cell', 3, 2])).affectedRows).toBe(1);
    expect(await t.guard.paginate({ pageSize: 1 }, () => query('SELECT ?? FROM ??', ['n', 'cell']))).toMatchObject({
      total: 3,
    });
  });

  it('isolates every statement of a text, or refuses the text', async () => {
    const both = query('DELETE FROM cell WHERE n = 1; DELETE FROM cell WHERE n = 2');
    if (isMysql) await both;
    else await expectRefusal(both, 'UNSAFE_STATEMENT');
    expect(await t.raw('SELECT n FROM cell')).toHaveLength(isMysql ? 1 : 3);
  });
});
