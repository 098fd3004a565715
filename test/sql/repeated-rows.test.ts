import fc from 'fast-check';
import { DataScope, SkipTenant } from 'nestjs-data-guard';
import { beforeEach, describe, expect, it } from 'vitest';
import { POSTGRES } from '../../lib/sql/dialect';
import { lex } from '../../lib/sql/lexer';
import { databases, placeholders } from '../support/databases';
import { expectRefusal, range, under, useDatabase } from '../support/harness';
import { isLong, seed } from '../support/scale';

const CALLER = { tenantId: 1, userId: 1, deptId: 1, scopes: [{ type: 'dept' }] };
const COLUMNS = ['id', 'tenant_id', 'dept_id', 'created_by', 'folder_id'];
const CELLS = ['?', '?', '?', 'NULL', 'DEFAULT', '1', '(?)', '? + 0'];
const OPTIONS = [
  { tenant: true },
  { tenant: true, audit: true },
  { tenant: true, foreignKeys: { check: true } },
  { audit: { clock: 'database', createdBy: false, updatedBy: false } },
  {},
];
const DECORATORS = [[], [DataScope()], [SkipTenant()]];

/** Runs of equal rows. All values are the caller's own ids, but for one that may be another's. */
const inserts = fc.record({
  columns: fc.shuffledSubarray(COLUMNS, { minLength: 1 }),
  runs: fc.array(
    fc.tuple(fc.array(fc.constantFrom(...CELLS), { minLength: 5, maxLength: 5 }), fc.integer({ min: 1, max: 12 })),
    { minLength: 1, maxLength: 3 },
  ),
  separator: fc.constantFrom(',', ', ', '\n,\n'),
  tail: fc.constantFrom('', ' RETURNING id', '; DELETE FROM page WHERE id = ?', ' UNION ALL SELECT * FROM page'),
  foreign: fc.option(fc.nat(40), { freq: 2 }),
  decorators: fc.constantFrom(...DECORATORS),
});

describe.each(databases)('an INSERT whose rows repeat, on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      'CREATE TABLE folder (id INT PRIMARY KEY, tenant_id INT)',
      `CREATE TABLE page (${COLUMNS.map((name) => `${name} INT`)}, created_at TIMESTAMP NULL, FOREIGN KEY (folder_id) REFERENCES folder (id))`,
      'INSERT INTO folder VALUES (1, 1), (2, 2)',
    ],
  });
  const insert = (columns, values, first = '(?, ?, ?)') =>
    t.as(CALLER, () =>
      under(DataScope(), () =>
        t.query(
          `INSERT INTO page (${columns}) VALUES ${values.map((_row, at) => (at === 0 ? first : '(?, ?, ?)'))}`,
          values.flat(),
        ),
      ),
    );

  beforeEach(() => t.empty('page'));

  // A comment in each row has the guard read them one by one.
  it.each(OPTIONS)('is planned as if each row were read, with %j', async (options) => {
    await t.use({ ...options, marking: false });
    const outcomes = new Set();
    for (const { columns, runs, separator, tail, foreign, decorators } of fc.sample(inserts, {
      seed,
      numRuns: isLong ? 5000 : 200,
    })) {
      const rows = runs.flatMap(([cells, count]) =>
        range(count, () => `(${cells.slice(0, columns.length).join(', ')} /**/)`),
      );
      const sql = `INSERT INTO page (${columns}) VALUES${rows.join(separator)}${tail}`;
      const values = range(sql.split('?').length - 1, (n) => (n === foreign ? 2 : 1));
      const outcomeOf = (text) => {
        try {
          const explained = t.as(CALLER, () =>
            under(decorators, () => t.guard.explain(placeholders(database, text), values)),
          );
          const timeless = explained.parameters.map((value) => (Number.isInteger(value) ? value : typeof value));
          return { ...explained, sql: explained.sql.replaceAll('/**/', ''), parameters: timeless };
        } catch (error) {
          return { code: error.code };
        }
      };
      const outcome = outcomeOf(sql.replaceAll('/**/', ''));
      expect([sql, outcome]).toEqual([sql, outcomeOf(sql)]);
      outcomes.add(outcome.code);
    }
    expect(outcomes).toContain(undefined);
  });

  it('stores each row with its own values', async () => {
    await t.use({ tenant: true });
    await insert(
      'id, dept_id, folder_id',
      range(50, (id) => [id, 1, 1 + (id % 2)]),
    );
    expect(await t.raw('SELECT id, tenant_id, folder_id FROM page ORDER BY id')).toEqual(
      range(50, (id) => ({ id, tenant_id: 1, folder_id: 1 + (id % 2) })),
    );
  });

  it.each([
    ['tenant_id', [2, 1, 1], 'TENANT_VIOLATION', {}],
    ['dept_id', [1, 2, 1], 'SCOPE_VIOLATION', {}],
    ['folder_id', [1, 1, 2], 'REFERENCE_VIOLATION', { foreignKeys: { check: true } }],
  ])("is refused for another's %s in any one row", async (_column, wrong, code, options) => {
    await t.use({ tenant: true, ...options });
    for (const at of range(10)) {
      const values = range(10, (n) => (n === at ? wrong : [1, 1, 1]));
      // The first row has the check of all keys. The second spelling leaves it out of the run.
      for (const first of ['(?, ?, ?)', '(?,?,?)'])
        await expectRefusal(insert('tenant_id, dept_id, folder_id', values, first), code);
    }
    expect(await t.column('SELECT id FROM page')).toEqual([]);
  });
});

describe('the tokens of an INSERT', () => {
  const countOf = (rows, row) => lex(`INSERT INTO t VALUES ${range(rows, row)}`, POSTGRES, true).tokens.length;

  it('are as many for 10,000 rows of one shape as for 10', () => {
    const row = (n) => `($${2 * n - 1}, DEFAULT, $${2 * n})`;
    expect(countOf(10_000, row)).toBe(countOf(10, row));
  });

  it.each([
    ['numbers', (n) => `(${n})`],
    ['placeholders out of step', (n) => `($${2 * n})`],
    ['one placeholder', () => '($1)'],
  ])('are all there for rows with %s', (_name, row) => {
    expect(countOf(20, row) - countOf(10, row)).toBe(40);
  });
});
