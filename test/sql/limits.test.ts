import { beforeAll, expect, it } from 'vitest';
import { describeOn, named } from '../support/databases';
import { expectRefusal, range, useDatabase } from '../support/harness';

describeOn(named('sqljs'))('size and nesting limits', (database) => {
  const t = useDatabase(database, { schema: ['CREATE TABLE note (id INT, tenant_id INT, body TEXT)'] });
  const explain = async (sql) => t.as(1, () => t.guard.explain(sql));
  const nested = (levels) => `${'SELECT id FROM note WHERE id IN ('.repeat(levels)}1${')'.repeat(levels)}`;
  beforeAll(() => t.use({ tenant: true, lint: true }));

  it('takes 16 MB, 256 levels and long chains', async () => {
    await t.as(1, () => t.query(`INSERT INTO note (body) VALUES ('${'x'.repeat(16 * 2 ** 20)}')`));
    expect(await t.raw('SELECT tenant_id, length(body) AS size FROM note')).toEqual([
      { tenant_id: 1, size: 16 * 2 ** 20 },
    ]);
    expect((await explain(nested(256))).parameters).toHaveLength(256);
    expect(
      (await explain(range(20_000, () => 'SELECT id FROM note WHERE id = 1').join(' UNION '))).parameters,
    ).toHaveLength(20_000);
    expect(
      (await explain(`DELETE FROM note WHERE ${range(200_000, (n) => `id = ${n}`).join(' OR ')}`)).parameters,
    ).toEqual([1]);
    expect(
      (await explain(`INSERT INTO note (id, tenant_id) VALUES ${range(200_000, (n) => `(${n}, 1)`)}`)).parameters,
    ).toEqual([1]);
  });

  it.each([
    ['length', () => `SELECT '${'x'.repeat(32 * 2 ** 20)}'`],
    ['in tokens', () => `SELECT ${'1,'.repeat(750_000)}1`],
    ['in rows that repeat', () => `INSERT INTO note (id) VALUES ${'(1),'.repeat(400_000)}(1)`],
    ['in queries', () => 'SELECT 1;'.repeat(50_001)],
    ['nesting', () => nested(257)],
    ['unclosed nesting', () => '('.repeat(1e6)],
    ['joins', () => `SELECT 1 FROM ${range(5000, (n) => `note n${n}`).join(' JOIN ')}`],
  ])('refuses too much %s', (_name, sql) =>
    expectRefusal(
      t.as(1, () => t.query(sql())),
      'SQL_TOO_COMPLEX',
    ),
  );
});
