import { beforeAll, describe, expect, it } from 'vitest';
import { schema, shapesFor, statementOf } from '../../bench/shapes.mjs';
import { databases } from '../support/databases';
import { expectRefusal, range, useDatabase } from '../support/harness';

const count = (sql, pattern) => sql.match(pattern)?.length ?? 0;

describe.each(databases)('statements at ten times their size, on $name', (database) => {
  const t = useDatabase(database, { schema, logger: undefined });
  const type = database.dialect;
  beforeAll(async () => {
    await t.use({ tenant: true, foreignKeys: true });
    await t.raw('INSERT INTO invoice VALUES (-1, 2, -9)');
    await t.raw('INSERT INTO node VALUES (-1, 2, NULL)');
  });
  const send = (sql, parameters) => t.as(1, () => t.dataSource.query(sql, parameters));
  const writes = shapesFor(type).filter(([, shape]) => statementOf(shape, 2, type)[0].includes('INSERT'));

  it.each(shapesFor(type))('have at most twelve times the text and the values: %s', async (_name, shape) => {
    const explain = (times) => t.as(1, () => t.guard.explainAsync(...statementOf(shape, shape.size * times, type)));
    const [usual, large] = [await explain(1), await explain(10)];
    expect(large.sql.length).toBeLessThan(12 * usual.sql.length);
    expect(large.parameters.length).toBeLessThanOrEqual(12 * usual.parameters.length);
  });

  it.each(writes.filter(([, { size }]) => size > 100))(
    'look their parents up as often as a few rows do: %s',
    async (_name, shape) => {
      const lookups = async (rows) =>
        count(
          (await t.as(1, () => t.guard.explainAsync(...statementOf(shape, rows, type)))).sql,
          /data_guard_parent_1 WHERE/g,
        );
      expect(await lookups(2000)).toBe(await lookups(3));
    },
  );

  it.each(writes)("store all their rows, or none if the last points at another tenant's: %s", async (_name, shape) => {
    const rows = 30;
    const [sql, parameters] = statementOf(shape, rows, type);
    const table = sql.includes('INTO node') ? 'node' : 'line';
    const stored = async () => (await t.column(`SELECT id FROM ${table} WHERE id > 0`)).length;
    const strays =
      parameters.length > 0
        ? [sql, parameters.with(-1, -1)]
        : [
            sql
              .replace(`id FROM p${rows})`, `-1 FROM p${rows})`)
              .replace(/, (CAST\()?\d+(?=(::int| AS \w+\))?\)$)/, ', $1-1'),
            [],
          ];
    // A subquery finds no row of another tenant's, and the row then has no owner.
    await expectRefusal(send(...strays), 'REFERENCE_VIOLATION');
    expect(await stored()).toBe(0);
    await send(sql, parameters);
    expect(await stored()).toBe(rows);
    await t.raw('UPDATE node SET parent_id = NULL');
    for (const each of ['line', 'node', 'invoice']) await t.raw(`DELETE FROM ${each} WHERE id > 0`);
  });

  it("take a subquery's word only for the parent's own column, and for the caller's own tenant", async () => {
    const insert = (key) => () => t.query(`INSERT INTO line (id, invoice_id) VALUES (1, ${key}), (2, 0)`);
    await t.raw('INSERT INTO invoice VALUES (-2, 1, -1)');
    for (const key of [
      '(SELECT code FROM invoice WHERE id = -2)',
      '(SELECT id FROM invoice WHERE id = 9 UNION SELECT -1)',
      '(SELECT id FROM invoice WHERE id = 0) - 1',
    ])
      await expectRefusal(t.as(1, insert(key)), 'REFERENCE_VIOLATION');
    await expectRefusal(
      t.as({ tenantId: 1, readTenantIds: [2] }, insert('(SELECT id FROM invoice WHERE id = -1)')),
      'REFERENCE_VIOLATION',
    );
  });

  it.runIf(type === 'mariadb')('check a variable where its row reads it', async () => {
    const rows = range(3, (n) => `(${n}, @key := ${n < 3 ? 0 : -1}, @key)`);
    await expectRefusal(send(`INSERT INTO line (id, code, invoice_id) VALUES ${rows}`, []), 'REFERENCE_VIOLATION');
  });
});
