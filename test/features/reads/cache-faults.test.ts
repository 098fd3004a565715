import Redis from 'ioredis';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { connectGuarded } from '../../support/connections';
import { range } from '../../support/harness';
import { logged } from '../../support/logs';
import { freePort, start } from '../../support/processes';
import { program } from '../../support/surroundings';

const redisServer = program('redis-server');

async function open(timeoutMs = 100) {
  const port = await freePort();
  const server = await start(
    redisServer,
    ['--bind', '127.0.0.1', '--port', String(port), '--save', ''],
    /Ready to accept/,
  );
  const redisUrl = `redis://127.0.0.1:${port}`;
  const admin = new Redis(redisUrl);
  onTestFinished(async () => {
    admin.disconnect();
    await server.stop();
  });
  const opened = await connectGuarded({ type: 'sqljs' }, { cache: { redisUrl, prefix: 'p', timeoutMs } });
  for (const name of ['a', 'b']) await opened.query(`CREATE TABLE ${name} AS SELECT 1 AS n`);
  const isHit = async (table) => {
    opened.sent.length = 0;
    await opened.cached(`SELECT n FROM ${table}`);
    return !opened.sent.some((sql) => sql.startsWith('SELECT n'));
  };
  const cachesAgain = (table) => vi.waitFor(async () => expect(await isHit(table)).toBe(true), 10_000);
  return { ...opened, server, admin, isHit, cachesAgain };
}

describe.runIf(redisServer && process.env.TEST_REDIS_URL)('the cache beside a Redis in trouble', () => {
  it('takes no pause of its own process for a fault', async () => {
    const { isHit, cachesAgain, query, admin } = await open();
    await cachesAgain('a');
    const token = await admin.get('p:tag:*');
    for (const work of [() => isHit('a'), () => query('INSERT INTO b VALUES (2)')]) {
      await nextTurn();
      const working = work();
      for (let step = 0; step < 200; step++) await null;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
      await working;
    }
    expect([await isHit('a'), await admin.get('p:tag:*'), logged(/Redis/)]).toEqual([true, token, []]);
  });

  it('after a hang, invalidates what it missed and no more', async () => {
    const { server, isHit, cachesAgain, query, cached, admin } = await open();
    for (const table of ['a', 'b']) await cachesAgain(table);
    const token = await admin.get('p:tag:*');
    server.child.kill('SIGSTOP');
    expect(await isHit('a')).toBe(false);
    await query('UPDATE b SET n = 2 WHERE n = 1');
    server.child.kill('SIGCONT');
    await cachesAgain('a');
    expect([await cached('SELECT n FROM b'), await admin.get('p:tag:*')]).toEqual([[{ n: 2 }], token]);
    expect(logged(/Redis/)).toHaveLength(1);
  });

  it('warns once while Redis is full, still invalidates, and caches again when there is room', async () => {
    const { isHit, cachesAgain, query, cached, admin } = await open(5000);
    for (const table of ['a', 'b']) await cachesAgain(table);
    await admin.config('SET', 'maxmemory', '1');
    await query('UPDATE b SET n = 2 WHERE n = 1');
    for (const rows of range(30, () => () => cached('SELECT n FROM b'))) expect(await rows()).toEqual([{ n: 2 }]);
    expect([await isHit('a'), logged(/Redis/)]).toEqual([true, [expect.stringContaining('maxmemory')]]);
    await admin.config('SET', 'maxmemory', '0');
    await cachesAgain('b');
  });

  it('needs no command but GET, SET and DEL', async () => {
    const { cachesAgain, query, cached, admin } = await open(5000);
    await admin.acl('SETUSER', 'default', '-@all', '+get', '+set', '+del');
    await cachesAgain('a');
    await query('UPDATE a SET n = 2 WHERE n = 1');
    expect([await cached('SELECT n FROM a'), logged(/Redis/)]).toEqual([[{ n: 2 }], []]);
  });

  it.each(['get', 'set', 'del'])('gives right rows and one warning when %s is forbidden', async (command) => {
    const { cachesAgain, query, cached, admin } = await open(5000);
    await cachesAgain('a');
    await admin.acl('SETUSER', 'default', `-${command}`);
    for (const n of range(20, (at) => at + 1)) {
      await query('UPDATE a SET n = ? WHERE n > 0', [n]);
      expect(await cached('SELECT n FROM a')).toEqual([{ n }]);
    }
    expect(logged(/Redis/)).toHaveLength(1);
  });
});
