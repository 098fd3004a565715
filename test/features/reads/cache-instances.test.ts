import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { servers } from '../../support/databases';
import { freePort, start, startSampleApp } from '../../support/processes';
import { program } from '../../support/surroundings';

const redisServer = program('redis-server');

describe.runIf(redisServer && servers.length > 0)('two application processes and one Redis', () => {
  let created, port, redis, a, b;
  const startRedis = async () =>
    (redis = await start(
      redisServer,
      ['--bind', '127.0.0.1', '--port', String(port), '--save', ''],
      /Ready to accept/,
    ));
  const count = async (app) => Number((await app.call('acme-admin', '/orders/summary')).body[0].orders);
  const write = async (app) =>
    expect((await app.call('acme-admin', 'POST /orders', { title: 'x', amount: 1 })).status).toBe(201);
  const hits = async (app) =>
    Number(/cache_total\{result="hit"\} (\d+)/.exec(await (await fetch(`${app.url}/metrics`)).text())?.[1] ?? 0);
  const cachesAgain = (app) =>
    vi.waitFor(async () => {
      const before = await hits(app);
      await count(app);
      expect(await hits(app)).toBe(before + 1);
    }, 30_000);

  beforeAll(async () => {
    created = await servers[0].create();
    port = await freePort();
    await startRedis();
    const env = {
      DATABASE_URL: created.options.url,
      DATA_GUARD_CACHE_REDIS_URL: `redis://127.0.0.1:${port}`,
      DATA_GUARD_CACHE_TIMEOUT_MS: '500',
    };
    a = await startSampleApp(env);
    b = await startSampleApp(env);
  });
  afterAll(async () => {
    await Promise.all([a, b, redis].map((process) => process?.stop()));
    await created.drop();
  });

  it("share entries, and one's write invalidates the other's read", async () => {
    await cachesAgain(a);
    expect([await count(b), await hits(b)]).toEqual([6, 1]);
    await write(a);
    expect(await count(b)).toBe(7);
  });

  it('read and write while Redis hangs, and trust no older entry afterwards', async () => {
    await cachesAgain(b);
    redis.child.kill('SIGSTOP');
    await write(a);
    expect([await count(a), await count(b)]).toEqual([8, 8]);
    redis.child.kill('SIGCONT');
    for (const app of [a, b]) await cachesAgain(app);
    expect([await count(a), await count(b)]).toEqual([8, 8]);
  });

  it('read and write while Redis is stopped, and cache again once it is back', async () => {
    await redis.stop();
    await write(b);
    expect([await count(a), await count(b)]).toEqual([9, 9]);
    await startRedis();
    for (const app of [a, b]) await cachesAgain(app);
    await write(a);
    expect(await count(b)).toBe(10);
  });
});
