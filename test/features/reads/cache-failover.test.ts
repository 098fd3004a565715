import Redis from 'ioredis';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { connectGuarded } from '../../support/connections';
import { freePort, start } from '../../support/processes';
import { program } from '../../support/surroundings';

const redisServer = program('redis-server');
const soon = (check) => vi.waitFor(check, { timeout: 15_000, interval: 25 });

async function startRedis(folder) {
  const port = await freePort();
  const settings = [
    '--bind',
    '127.0.0.1',
    '--port',
    String(port),
    '--save',
    '',
    '--dir',
    folder,
    '--dbfilename',
    `${port}.rdb`,
  ];
  const server = await start(redisServer, [...settings, '--enable-debug-command', 'yes'], /Ready to accept/);
  const admin = new Redis(port, '127.0.0.1', { enableReadyCheck: false });
  onTestFinished(() => (admin.disconnect(), server.stop()));
  return { port, admin };
}

/** Two instances of an application on one database. Their cache is behind an address that can be led elsewhere. */
async function open() {
  const folder = mkdtempSync(join(tmpdir(), 'data-guard-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const [first, second] = [await startRedis(folder), await startRedis(folder)];
  let primary = first;
  const address = createServer((client) => {
    const server = connect(primary.port, '127.0.0.1').on('error', () => client.destroy());
    client
      .on('error', () => server.destroy())
      .pipe(server)
      .pipe(client);
  }).listen(0, '127.0.0.1');
  await once(address, 'listening');
  onTestFinished(() => void address.close());
  const options = { type: 'better-sqlite3', database: join(folder, 'app.db') };
  const cache = { redisUrl: `redis://127.0.0.1:${(address.address() as { port: number }).port}`, timeoutMs: 5000 };
  const [writer, reader] = [await connectGuarded(options, { cache }), await connectGuarded(options, { cache })];
  await writer.query('CREATE TABLE price AS SELECT 1 AS amount');
  await reader.guard.refresh();
  const cachesAs = (amount) =>
    soon(async () => {
      reader.sent.length = 0;
      expect([await reader.cached('SELECT amount FROM price'), reader.sent]).toEqual([[{ amount }], []]);
    });
  await cachesAs(1);
  return {
    first,
    cachesAs,
    write: (amount) => writer.query('UPDATE price SET amount = ? WHERE amount > 0', [amount]),
    failOver: () => (primary = second),
  };
}

const follow = async (admin) => admin.call('REPLICAOF', '127.0.0.1', await freePort());
const refuses = (admin, reply) => soon(() => expect(admin.del('any')).rejects.toThrow(reply));

/** How a server comes to give each reply, and how it is brought back. */
const TROUBLES = {
  READONLY: [follow, (admin) => admin.call('REPLICAOF', 'NO', 'ONE')],
  MASTERDOWN: [
    (admin) =>
      admin.config('SET', 'replica-serve-stale-data', 'no', 'replica-read-only', 'no').then(() => follow(admin)),
    (admin) => admin.call('REPLICAOF', 'NO', 'ONE'),
  ],
  NOREPLICAS: [
    (admin) => admin.config('SET', 'min-replicas-to-write', 1),
    (admin) => admin.config('SET', 'min-replicas-to-write', 0),
  ],
  BUSY: [
    (admin) => admin.config('SET', 'lua-time-limit', 10).then(() => aside(admin, 'EVAL', 'while true do end', 0)),
    (admin) => admin.call('SCRIPT', 'KILL'),
  ],
  LOADING: [
    async (admin) => {
      await admin.call('DEBUG', 'POPULATE', 3000, 'filler', 1000);
      await admin.config('SET', 'key-load-delay', 1000, 'loading-process-events-interval-bytes', 1024);
      aside(admin, 'DEBUG', 'RELOAD');
    },
    () => undefined,
  ],
};

/** Sends a command that blocks its connection. */
function aside(admin, ...command) {
  const client = admin.duplicate();
  onTestFinished(() => client.disconnect());
  client.call(...command).catch(() => undefined);
}

describe.runIf(redisServer && process.env.TEST_REDIS_URL).each(Object.keys(TROUBLES))(
  'the cache, when Redis answers %s',
  (reply) => {
    const [cause, cure] = TROUBLES[reply];

    it('follows its address to a new primary, also on an instance that only reads', async () => {
      const { first, cachesAs, write, failOver } = await open();
      await cause(first.admin);
      await refuses(first.admin, reply);
      failOver();
      for (const amount of [2, 3]) await write(amount).then(() => cachesAs(amount));
    });

    it('sends what it owes when the same server is back', async () => {
      const { first, cachesAs, write } = await open();
      await cause(first.admin);
      await refuses(first.admin, reply);
      await write(2);
      await cure(first.admin);
      await cachesAs(2);
    });
  },
);
