import { beforeAll, describe, expect, it } from 'vitest';
import { databases } from '../../../support/databases';
import { ids, sorted, useDatabase } from '../../../support/harness';
import { key } from './ledger';

describe.each(databases)('a filter with a subquery, in a table that is merged into another, on $name', (database) => {
  // MySQL errs by the plan that it takes for tables which it believes to be empty.
  const stale = database.dialect === 'mariadb' ? 'STATS_AUTO_RECALC = 0' : '';
  const t = useDatabase(database, {
    schema: [
      `CREATE TABLE parent (id INT PRIMARY KEY, tenant_id INT) ${stale}`,
      `CREATE TABLE child (id INT PRIMARY KEY, x INT, parent_id INT NOT NULL, ${key('parent_id', 'parent')}) ${stale}`,
      `CREATE TABLE size (id INT PRIMARY KEY, y INT) ${stale}`,
      'INSERT INTO parent VALUES (1, 1), (2, 1), (3, 2), (4, 1), (5, 2), (6, 1)',
      'INSERT INTO child VALUES (1, 2, 1), (2, 3, 1), (3, 2, 4), (4, 1, 4), (5, 4, 1), (6, 0, 5), (7, 4, 5)',
      'INSERT INTO size VALUES (1, NULL), (2, 3), (3, 4), (4, NULL), (5, 1), (6, 3)',
    ],
  });
  const policy = {
    name: 'owned',
    appliesTo: ({ name }) => name === 'child',
    where: (row) => `${row}.parent_id IN (SELECT p.id FROM parent p WHERE p.tenant_id = ?)`,
    values: () => [1],
  };
  const computed = 'SELECT x + 1 AS y FROM child';

  describe.each([
    ['a foreign key', { tenant: true, foreignKeys: true }],
    ['a policy', { policies: [policy] }],
  ])('by %s', (_name, options) => {
    beforeAll(() => t.use(options));

    it.each([
      `SELECT id FROM size WHERE y IN (SELECT w.y FROM (${computed}) w)`,
      `SELECT id FROM size WHERE EXISTS (SELECT 1 FROM (${computed}) w WHERE w.y = size.y)`,
      `SELECT id FROM size WHERE y IN (SELECT v.y FROM (SELECT w.y FROM (${computed}) w) v)`,
      `WITH w AS (${computed}) SELECT id FROM size WHERE y IN (SELECT y FROM w)`,
      `WITH w AS (SELECT v.y FROM (${computed}) v) SELECT id FROM size WHERE y IN (SELECT y FROM w)`,
    ])('keeps the comparison of `%s`', async (sql) => {
      expect(sorted(ids(await t.as(1, () => t.query(sql))))).toEqual([2, 3, 6]);
    });
  });
});
