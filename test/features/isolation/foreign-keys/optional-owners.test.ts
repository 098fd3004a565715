import { beforeAll, describe, expect, it } from 'vitest';
import { databases } from '../../../support/databases';
import { ids, range, sorted, useDatabase } from '../../../support/harness';
import { key } from './ledger';

const PARENTS = 3000;
const fill = (table, row) => `INSERT INTO ${table} VALUES ${range(PARENTS, (n) => `(${row(n)})`)}`;

describe.each(databases)('a table whose owning keys are all optional, on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      ...['post', 'photo'].flatMap((table) => [
        `CREATE TABLE ${table} (id INT PRIMARY KEY, tenant_id INT)`,
        `CREATE INDEX ${table}_tenant ON ${table} (tenant_id)`,
        fill(table, (n) => [n, Math.ceil(n / 2)]),
      ]),
      `CREATE TABLE remark (id INT NOT NULL PRIMARY KEY, post_id INT, photo_id INT, ${key('post_id', 'post')}, ${key('photo_id', 'photo')})`,
      `CREATE TABLE vote (id INT NOT NULL PRIMARY KEY, remark_id INT NOT NULL, ${key('remark_id', 'remark')})`,
      ...['remark (post_id)', 'remark (photo_id)', 'vote (remark_id)'].map(
        (on, at) => `CREATE INDEX by_${at} ON ${on}`,
      ),
      fill('remark', (n) => [n, n, 'NULL']),
      fill('remark', (n) => [PARENTS + n, 'NULL', n]),
      // On both of the tenant's, on one of two tenants' each, and on nothing.
      'INSERT INTO remark VALUES (-1, 1, 2), (-2, 1, 3), (-3, NULL, NULL)',
      'INSERT INTO vote SELECT id, id FROM remark',
      database.dialect === 'mariadb' ? 'ANALYZE TABLE post, photo, remark, vote' : 'ANALYZE',
    ],
  });
  beforeAll(() => t.use({ tenant: true, foreignKeys: true }));
  const explain = (sql) => t.as(1, () => t.guard.explain(sql));

  async function scansOf(text, table) {
    const { sql, parameters } = explain(text);
    const ask = (prefix) => t.guard.unguarded('test', () => t.dataSource.query(`${prefix} ${sql}`, parameters));
    const name = `(${table}|data_guard_child_\\d)`;
    if (database.dialect === 'mariadb')
      return (await ask('EXPLAIN')).filter(
        (row) => /^(ALL|index)$/.test(row.type) && !row.table.startsWith('<') && new RegExp(name).test(row.table),
      );
    const lines = (await ask(database.dialect === 'sqlite' ? 'EXPLAIN QUERY PLAN' : 'EXPLAIN')).map((row) =>
      Object.values(row).at(-1),
    );
    return lines.filter((line) => new RegExp(`Seq Scan on ${table}|SCAN ${table}`).test(line));
  }

  it.each([
    ['SELECT id FROM remark', 'remark'],
    ['SELECT r.id FROM remark r LEFT JOIN post p ON p.id = r.post_id', 'remark'],
    ['SELECT id FROM vote', 'vote'],
  ])("gives a tenant's rows in `%s`", async (sql, table) => {
    expect(sorted(ids(await t.as(1, () => t.query(sql))))).toEqual([-1, 1, 2, PARENTS + 1, PARENTS + 2]);
    expect(await scansOf(sql, table)).toEqual([]);
  });

  it('is filtered row by row in a lookup, a write and a locking read', () => {
    const texts = [
      'SELECT * FROM remark WHERE id IN (1, 2)',
      'SELECT * FROM post p JOIN remark r ON r.post_id = p.id',
      'DELETE FROM remark WHERE id > 0',
    ];
    if (database.dialect !== 'sqlite') texts.push('SELECT * FROM remark FOR UPDATE');
    expect(texts.filter((sql) => explain(sql).sql.includes('UNION'))).toEqual([]);
  });
});
