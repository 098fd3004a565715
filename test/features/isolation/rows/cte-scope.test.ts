import { describe, expect, it } from 'vitest';
import { databases } from '../../../support/databases';
import { useDatabase } from '../../../support/harness';

const SHADOW = "t AS (SELECT 'cte' AS v)";
const NESTINGS = [
  (query) => query,
  (query) => `SELECT (${query}) AS v`,
  (query) => `WITH w AS (${query}) SELECT v FROM w`,
  (query) => `WITH w AS (${query}) SELECT MIN(v) AS v FROM (SELECT v FROM w UNION ALL SELECT v FROM w) twice`,
  (query) => `WITH ${SHADOW} SELECT v FROM (${query}) d`,
  (query) => `WITH ${SHADOW}, w AS (${query}) SELECT v FROM w`,
  (query) => `WITH w AS (${query}), ${SHADOW} SELECT v FROM w`,
  (query) => `WITH RECURSIVE w AS (${query}), ${SHADOW} SELECT v FROM w`,
  (query) => `WITH t AS (${query}) SELECT v FROM t`,
];

describe.each(databases)('a CTE named like a table, on $name', (database) => {
  const t = useDatabase(database, {
    schema: ['CREATE TABLE t (v TEXT, tenant_id INT)', "INSERT INTO t VALUES ('mine', 1)"],
  });

  it('is read as the database reads it in every nesting, or refused where that is erratic', async () => {
    await t.use({ tenant: true });
    const statements = NESTINGS.flatMap((a) =>
      NESTINGS.flatMap((b) => NESTINGS.map((c) => a(b(c('SELECT v FROM t'))))),
    );
    const expected = new Map();
    for (const sql of statements)
      await t.raw(sql).then(
        (rows) => expected.set(sql, rows),
        () => {},
      );
    await t.raw("INSERT INTO t VALUES ('a secret', 2)");
    let answered = 0;
    for (const [sql, rows] of expected) {
      const outcome = await t.as(1, () => t.query(sql)).catch((error) => error);
      if (database.name === 'mariadb' && outcome.code === 'UNSAFE_STATEMENT') continue;
      expect(outcome, sql).toEqual(rows);
      answered++;
    }
    expect(answered).toBeGreaterThan(300);
  });
});
