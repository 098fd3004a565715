import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { loosely, tableOf } from '../features/check/schema';
import { databases } from '../support/databases';
import { ids, useDatabase } from '../support/harness';
import { isLong, seed } from '../support/scale';

const KEYS = {
  role: {},
  person: { role_id: 'role' },
  post: { person_id: 'person' },
  permit: { role_id: 'role', person_id: 'person' },
  remark: { post_id: 'post', permit_id: 'permit' },
  vote: { remark_id: 'remark', role_id: 'role' },
  digest: { vote_id: 'vote', remark_id: 'remark' },
};
const ROOTS = ['role', 'person', 'digest'];
const TENANTS = [1, 2];

const rowOf = (table) =>
  fc.record({
    ...(ROOTS.includes(table) && { tenant_id: fc.constantFrom(1, 1, 2, 2, null) }),
    ...Object.fromEntries(Object.keys(KEYS[table]).map((key) => [key, fc.constantFrom(1, 2, 3, 4, 5, 9, null)])),
  });
const contents = fc.record(
  Object.fromEntries(Object.keys(KEYS).map((table) => [table, fc.array(rowOf(table), { minLength: 5, maxLength: 7 })])),
);

describe.each(databases)('guard.check() of generated rows on $name', (database) => {
  const t = useDatabase(database, {
    poolSize: 1,
    schema: Object.entries(KEYS).map(([table, keys]) =>
      tableOf(table, ROOTS.includes(table) ? ['tenant_id INT'] : [], keys),
    ),
  });

  it(
    'lists, once each, the rows that the guard shows to no tenant and those that point into another',
    { timeout: 600_000 },
    async () => {
      await t.use({ tenant: { sharedRows: { tables: ['role'] } }, foreignKeys: true });
      const codes = new Set();
      for (const data of fc.sample(fc.noBias(contents), { seed, numRuns: isLong ? 2000 : 25 })) {
        const seenBy = {};
        for (const [table, rows] of Object.entries(data)) {
          const values = rows.map((row, at) => `(${[at + 1, ...Object.values(row)].map(String)})`);
          await loosely(t, database, [
            `DELETE FROM ${table}`,
            `INSERT INTO ${table} (id, ${Object.keys(rows[0])}) VALUES ${values}`,
          ]);
          const seen = await Promise.all(TENANTS.map((id) => t.as(id, () => t.query(`SELECT id FROM ${table}`))));
          seenBy[table] = (id) => TENANTS.filter((_tenant, at) => ids(seen[at]).includes(id));
        }
        const problems = await t.guard.check();
        for (const [table, rows] of Object.entries(data)) {
          const codeOf = new Map();
          for (const { code, count, sql } of problems.filter((each) => each.table === table)) {
            const listed = ids(await t.raw(sql));
            expect([listed.length, listed.filter((id) => codeOf.has(id))]).toEqual([count, []]);
            for (const id of listed) codeOf.set(id, code);
            codes.add(code);
          }
          rows.forEach((row, at) => {
            const [own, code] = [seenBy[table](at + 1), codeOf.get(at + 1)];
            const keys = Object.entries<string>(KEYS[table]).filter(([key]) => row[key] !== null);
            const parents = keys.map(([key, parent]) => seenBy[parent](row[key]));
            const isLost = keys.length === 0 || keys.some(([key, parent]) => !data[parent][row[key] - 1]);
            const isOrphan = !ROOTS.includes(table) && isLost;
            const tenants = new Set([own, ...parents].filter(({ length }) => length === 1).flat());
            // A parent that no one sees may still lead to a tenant.
            const mayCross = parents.some(({ length }) => length === 0) ? ['CROSS_TENANT_REFERENCE'] : [];
            const expected = isOrphan
              ? ['ORPHAN_ROW']
              : tenants.size > 1 && (own.length > 0 || !ROOTS.includes(table))
                ? ['CROSS_TENANT_REFERENCE']
                : [own.length === 0 ? 'ROW_WITHOUT_TENANT' : undefined, ...mayCross];
            expect(expected, JSON.stringify({ table, id: at + 1, data })).toContain(code);
          });
        }
      }
      expect(codes.size).toBe(3);
    },
  );
});
