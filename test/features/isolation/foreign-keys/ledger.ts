import { beforeEach, expect } from 'vitest';
import { expectRefusal, useDatabase } from '../../../support/harness';

export const key = (columns, parent, parentColumns = 'id') =>
  `FOREIGN KEY (${columns}) REFERENCES ${parent} (${parentColumns})`;

/** Definitions and rows by table, parents first, for the enclosing `describe`. Each test gets the rows anew. */
export function useTables(database, tables, guardOptions, more = [], dataSourceOptions = {}) {
  const names = Object.keys(tables);
  const schema = [...names.map((name) => `CREATE TABLE ${name} (${tables[name][0]})`), ...more];
  const t = useDatabase(database, { schema, ...dataSourceOptions });
  const everything = async () => {
    const all = [];
    for (const name of names) all.push(await t.raw(`SELECT * FROM ${name} ORDER BY 1, 2`));
    return all;
  };
  beforeEach(async () => {
    await t.use({ blockFullTableWrites: false, ...guardOptions });
    // InnoDB checks a key to the same table row by row.
    const unchecked = {
      mariadb: 'SET STATEMENT foreign_key_checks = 0 FOR DELETE',
      mysql: 'DELETE /*+ SET_VAR(foreign_key_checks = 0) */',
    };
    for (const name of names.toReversed()) await t.raw(`${unchecked[database.name] ?? 'DELETE'} FROM ${name}`);
    for (const name of names) if (tables[name][1]) await t.raw(`INSERT INTO ${name} VALUES ${tables[name][1]}`);
  });
  return Object.assign(t, {
    /** The first column of what a caller gets. */
    seen: async (principal, sql, parameters?) =>
      (await t.as(principal, () => t.query(sql, parameters))).map((row) => Number(Object.values(row)[0])),
    idsOf: (principal, table) => t['seen'](principal, `SELECT id FROM ${table} ORDER BY id`),
    async refuses(sql, parameters?, code = 'REFERENCE_VIOLATION', principal = 1) {
      const before = await everything();
      const error = await expectRefusal(
        t.as(principal, () => t.query(sql, parameters)),
        code,
      );
      expect(await everything()).toEqual(before);
      return error;
    },
  });
}

/** Ids below 20 are tenant 1's, and those from 20 tenant 2's. From 90 they are no one's. */
export const LEDGER = {
  customer: ['id INT PRIMARY KEY, tenant_id INT, dept_id INT', '(1, 1, 1), (2, 1, 2), (20, 2, 1)'],
  invoice: [
    `id INT PRIMARY KEY, tenant_id INT, customer_id INT, parent_id INT, ${key('customer_id', 'customer')}, ${key('parent_id', 'invoice')}`,
    '(1, 1, 1, NULL), (2, 1, 20, NULL), (20, 2, 20, NULL)',
  ],
  line: [
    `id INT PRIMARY KEY, invoice_id INT, qty INT, ${key('invoice_id', 'invoice')}`,
    '(1, 1, 1), (2, 1, 2), (20, 20, 20), (90, NULL, 90)',
  ],
  note: [`id INT PRIMARY KEY, line_id INT NOT NULL, ${key('line_id', 'line')}`, '(1, 1), (20, 20), (90, 90)'],
  contact: [
    `id INT PRIMARY KEY, customer_id INT, line_id INT, ${key('customer_id', 'customer')}, ${key('line_id', 'line')}`,
    '(1, 1, 1), (2, 1, NULL), (3, NULL, 2), (20, 20, 20), (90, NULL, NULL), (91, 1, 20), (92, 1, 90)',
  ],
  batch: [
    'id INT, code VARCHAR(9), tenant_id INT, PRIMARY KEY (id, code)',
    "(1, 'a', 1), (2, 'b', 1), (1, 'b', 2), (3, '7', 1), (3, '07', 2)",
  ],
  piece: [
    `id INT PRIMARY KEY, batch_id INT, code VARCHAR(9), ${key('batch_id, code', 'batch', 'id, code')}`,
    "(1, 1, 'a'), (20, 1, 'b'), (90, 1, NULL)",
  ],
};
