import { setTimeout as sleep } from 'node:timers/promises';
import { ResultLimit, SkipLint } from 'nestjs-data-guard';
import { beforeAll, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { blog, Post } from '../../support/entities';
import { expectRefusal, range, under, useDatabase } from '../../support/harness';
import { logged } from '../../support/logs';

describe.each(databases)('result size on $name', (database) => {
  const t = useDatabase(database, { entities: blog });
  const use = (resultSize, rest = {}) =>
    t.use({ limit: false, resultSize: { warnRows: 10, maxRows: 20, ...resultSize }, ...rest });
  const read = (count) => t.query('SELECT id, title FROM post WHERE id <= ?', [count]);
  const named = (work) => under(SkipLint(), work);

  beforeAll(async () => {
    await t.use();
    await t.fill(
      Post,
      range(300, (n) => ({ tenantId: n <= 295 ? 1 : 2, title: 'é'.repeat(100) })),
    );
  });

  it('warns past one threshold and refuses past the other, naming the caller and the columns', async () => {
    await use({});
    await read(10);
    expect(logged(/large/)).toEqual([]);
    expect(await read(20)).toHaveLength(20);
    expect(logged(/is large: 20 rows/)).toHaveLength(1);
    await expectRefusal(
      named(() => read(21)),
      'RESULT_TOO_LARGE',
      /Service\.method.*20 rows.*Largest columns: title \(93%\), id/,
    );
    await expectRefusal(t.repo(Post).find(), 'RESULT_TOO_LARGE');
  });

  it.runIf(database.name !== 'pglite')(
    'stops an all but endless result while it arrives, and keeps the pool usable',
    async () => {
      await use({ maxRows: 1000 });
      for (let attempt = 0; attempt < 8; attempt++)
        await expectRefusal(t.query('SELECT a.id FROM post a, post b, post c, post d'), 'RESULT_TOO_LARGE');
      expect(await Promise.all(range(8, () => read(1)))).toHaveLength(8);
    },
  );

  it('keeps a transaction and a held runner usable', async () => {
    await use({});
    await t.dataSource.transaction(async (manager) => {
      await manager.update(Post, 1, { score: 1 });
      await expectRefusal(manager.find(Post), 'RESULT_TOO_LARGE');
      await manager.update(Post, 2, { score: 2 });
    });
    const runner = t.dataSource.createQueryRunner();
    await expectRefusal(runner.query('SELECT * FROM post'), 'RESULT_TOO_LARGE');
    expect(await runner.query('SELECT score FROM post WHERE id <= 2 ORDER BY id')).toEqual([
      { score: 1 },
      { score: 2 },
    ]);
    await runner.release();
  });

  it("passes on the database's errors", async () => {
    await use({});
    const { name, message } = await t.raw('SELECT missing FROM post').catch((error) => error);
    expect(message).toContain('missing');
    await expect(t.query('SELECT missing FROM post')).rejects.toMatchObject({ name, message });
  });

  it.runIf(database.dialect === 'postgres')("never caps a write's RETURNING", async () => {
    await use({});
    expect((await t.query('UPDATE post SET score = 3 WHERE id > 200 RETURNING id'))[0]).toHaveLength(100);
  });

  it.each([
    ['estimate', 1, false],
    ['json', 1, true],
    ['json', 0, false],
    ['serialized', 1, true],
  ])('measures by %s at a rate of %d', async (measure, sampleRate, isRefused) => {
    await use({ maxBytes: 1100, measure, sampleRate });
    if (isRefused) await expectRefusal(read(10), 'RESULT_TOO_LARGE', /1100 bytes/);
    else expect(await read(10)).toHaveLength(10);
    await expectRefusal(read(11), 'RESULT_TOO_LARGE');
  });

  it('cuts rather than refuses when the default limit equals the cap', async () => {
    await use({}, { limit: { rows: 20 } });
    expect([(await read(99)).length, (await t.repo(Post).find()).length]).toEqual([20, 20]);
  });

  it('takes a cap from @ResultLimit', async () => {
    await use({});
    expect(await under(ResultLimit({ rows: 50 }), () => read(50))).toHaveLength(50);
    await expectRefusal(
      under(ResultLimit({ bytes: '1KB' }), () => read(15)),
      'RESULT_TOO_LARGE',
    );
  });

  it('only reports on request, but for the deny list; and exempts the allow list', async () => {
    await use({ reportOnly: true, deny: ['Service.*'] });
    expect(await read(30)).toHaveLength(30);
    expect(logged(/would be refused/)).toHaveLength(1);
    await expectRefusal(
      named(() => read(11)),
      'RESULT_TOO_LARGE',
    );
    await use({ allow: ['Service.method'] });
    expect(await named(() => read(30))).toHaveLength(30);
    await expectRefusal(read(30), 'RESULT_TOO_LARGE');
  });

  it("warns of a result far above its caller's history, and never raises the cap", async () => {
    await use({ adaptive: true, warnRows: 250, maxRows: 250 });
    for (let n = 0; n < 12; n++) await Promise.all([named(() => read(3)), read(200)]);
    expect(logged(/far above/)).toEqual([]);
    await named(() => read(200));
    expect(logged(/Service\.method is far above/)).toHaveLength(1);
    await expectRefusal(read(251), 'RESULT_TOO_LARGE');
  });

  it('opens the breaker for one tenant, until the cool-down ends', async () => {
    await use({ breaker: true, breakerThreshold: 2 }, { tenant: true });
    const all = (tenant) => t.as(tenant, () => t.query('SELECT id FROM post'));
    await expectRefusal(all(1), 'RESULT_TOO_LARGE');
    await expectRefusal(all(1), 'RESULT_TOO_LARGE');
    t.sent.length = 0;
    await expectRefusal(all(1), 'CIRCUIT_OPEN');
    expect(t.sent).toEqual([]);
    expect(await all(2)).toHaveLength(5);
    t.guard.configure({ resultSize: { breakerCooldownMs: 1 } });
    await sleep(5);
    await expectRefusal(all(1), 'RESULT_TOO_LARGE');
  });
});
