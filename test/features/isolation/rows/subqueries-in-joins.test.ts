import { describe, expect, it } from 'vitest';
import { databases } from '../../../support/databases';
import { ids, sorted, useDatabase } from '../../../support/harness';

describe.each(databases)('a subquery of several tables in the ON of an outer join, on $name', (database) => {
  const t = useDatabase(database, {
    poolSize: 1,
    schema: [
      'CREATE TABLE item (id INT PRIMARY KEY)',
      'CREATE TABLE label (id INT PRIMARY KEY)',
      'CREATE TABLE sale (id INT PRIMARY KEY, item_id INT, tenant_id INT)',
      'CREATE TABLE receipt (id INT PRIMARY KEY, tenant_id INT)',
      'INSERT INTO item VALUES (1), (2), (3), (4)',
      'INSERT INTO label VALUES (1), (2), (3), (4)',
      'INSERT INTO sale VALUES (1, 3, 1), (2, 3, 1), (3, 1, 2), (4, 4, 1), (5, 2, 2)',
      'INSERT INTO receipt VALUES (1, 1), (2, 1), (3, 2), (4, 1), (5, 2)',
      // It leaves MySQL the plan in which it errs, which it otherwise takes by the tables' statistics.
      ...(database.name === 'mysql'
        ? ["SET optimizer_switch = 'firstmatch=off,loosescan=off,duplicateweedout=off'"]
        : []),
    ],
  });
  const SOLD = 'FROM sale s JOIN receipt r ON r.id = s.id';
  const labelled = async (from) =>
    sorted(ids((await t.as(1, () => t.query(`SELECT l.id FROM ${from}`))).filter(({ id }) => id !== null)));

  it.each([
    `item i LEFT JOIN label l ON l.id = i.id AND EXISTS (SELECT 1 ${SOLD} WHERE s.item_id = i.id)`,
    `item i LEFT JOIN label l ON l.id = i.id AND i.id IN (SELECT s.item_id ${SOLD})`,
    `item i LEFT JOIN label l ON l.id = i.id AND i.id IN (SELECT /*+ SEMIJOIN(MATERIALIZATION) */ s.item_id ${SOLD})`,
    `item i LEFT JOIN label l ON l.id = i.id AND i.id IN (SELECT w.item_id FROM (SELECT s.item_id ${SOLD}) w)`,
    `label l RIGHT JOIN item i ON l.id = i.id AND l.id IN (SELECT s.item_id ${SOLD})`,
    `item i LEFT JOIN (label l JOIN item o ON o.id = l.id AND o.id IN (SELECT s.item_id ${SOLD})) ON l.id = i.id`,
  ])("sees no other tenant's rows in `%s`", async (from) => {
    await t.use({ tenant: true });
    expect(await labelled(from)).toEqual([3, 4]);
  });

  it.each(['item i LEFT JOIN label l ON l.id = i.id', 'item i LEFT JOIN label l USING (id)'])(
    'holds as a policy in `%s`',
    async (from) => {
      const where = (row) => `${row}.id IN (SELECT s.item_id ${SOLD} WHERE s.tenant_id = ?)`;
      await t.use({
        policies: [{ name: 'sold', appliesTo: ({ name }) => name === 'label', where, values: () => [1] }],
      });
      expect(await labelled(from)).toEqual([3, 4]);
    },
  );

  it.runIf(database.name === 'mysql')("keeps the caller's own hints", async () => {
    await t.use({ tenant: true });
    const hinted = `SELECT /*+ NO_INDEX(r) NO_BNL(r) */ s.item_id ${SOLD}`;
    const sql = `SELECT l.id FROM item i LEFT JOIN label l ON l.id = i.id AND i.id IN (${hinted})`;
    const sent = await t.as(1, () => t.guard.explainAsync(sql));
    const plan = await t.raw(`EXPLAIN ${sent.sql}`, sent.parameters);
    expect(plan.find(({ table }) => table === 'r').key).toBeNull();
  });
});
