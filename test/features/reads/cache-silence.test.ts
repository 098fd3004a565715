import { QueryTimeout } from 'nestjs-data-guard';
import { randomUUID } from 'node:crypto';
import { describe, expect, it, vi } from 'vitest';
import { connectGuarded } from '../../support/connections';
import { describeOn, servers } from '../../support/databases';
import { range, under, useDatabase } from '../../support/harness';
import { silencer } from '../../support/silencer';

const READ = 'SELECT n FROM setting';

describeOn(servers)('a cached read on $name whose connection has gone silent', (database) => {
  const t = useDatabase(database, { schema: ['CREATE TABLE setting (n INT)', 'INSERT INTO setting VALUES (1)'] });

  it.each([
    ['with one more query for all', 0, 2],
    ['within their own time', 1500, expect.any(Number)],
  ])('lets the callers who wait for it go on, %s', async (_name, ms, queries) => {
    let asked = 0;
    const { url, cut } = await silencer(t.options.url, (bytes) => bytes.includes(READ) && ++asked === 1);
    const { cached } = await connectGuarded({ ...t.options, url, poolErrorHandler: () => {} }, {});
    const stuck = cached(READ).catch(() => 'cut');
    await vi.waitFor(() => expect(asked).toBe(1), 10_000);
    const others = await Promise.all(range(20, () => under(QueryTimeout(ms), () => cached(READ))));
    expect([others, asked]).toEqual([range(20, () => [{ n: 1 }]), queries]);
    cut();
    expect(await stuck).toBe('cut');
  });
});

describe.runIf(process.env.TEST_REDIS_URL)('a connection to Redis that has gone silent', () => {
  it('is replaced, also when the next is silent from its start', async () => {
    let toSilence = 0;
    const { url } = await silencer(process.env.TEST_REDIS_URL, () => toSilence > 0 && toSilence-- > 0);
    const { query, cached, sent } = await connectGuarded(
      { type: 'sqljs' },
      { cache: { redisUrl: url, prefix: randomUUID() } },
    );
    await query('CREATE TABLE setting AS SELECT 1 AS n');
    const cachesAs = (n) =>
      vi.waitFor(async () => {
        sent.length = 0;
        expect([await cached(READ), sent]).toEqual([[{ n }], []]);
      }, 30_000);
    await cachesAs(1);
    toSilence = 2;
    await query('UPDATE setting SET n = 2 WHERE n = 1');
    await cachesAs(2);
    expect(toSilence).toBe(0);
  });
});
