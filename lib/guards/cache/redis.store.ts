import type { Redis } from 'ioredis';
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { detached } from '../../context/frames';
import type { Section } from '../../options/schema';
import { DataGuardError } from '../../support/data-guard.error';
import { log, messageOf } from '../../support/log';
import { optionalPeer } from '../../support/optional-peer';
import { type CacheStore, EVERYTHING, type Lookup } from './store';

const RETRY_MS = 200;
const START_MS = 1000;
const TOKEN_TTL_SECONDS = 7 * 24 * 3600;

/** KEYS: the entry, then the tags. ARGV: a token for any tag that has none. */
const LOOK_UP = `
local tokens = {}
for i = 2, #KEYS do
  redis.call('SET', KEYS[i], ARGV[1], 'NX', 'EX', ${TOKEN_TTL_SECONDS})
  tokens[i - 1] = redis.call('GET', KEYS[i])
end
return { table.concat(tokens, ','), redis.call('GET', KEYS[1]) }`;

/** After any failure this instance invalidates everything before it trusts Redis again. */
export class RedisStore implements CacheStore {
  private readonly client: Redis;
  /** Starts in doubt: an earlier process may have died with an invalidation unsent. */
  private failures = 1;
  private repairedFailures = 0;
  private repairing?: Promise<void>;
  private isClosed = false;

  constructor(private readonly options: Section<'cache'>) {
    const ioredis = optionalPeer<typeof import('ioredis')>('ioredis');
    if (!ioredis)
      throw new DataGuardError('INVALID_OPTION', 'Option cache.redisUrl needs the ioredis package. Install it.');
    // ioredis has its named export only from 5.2.5 on.
    this.client = detached(
      () =>
        new ioredis.default(options.redisUrl as string, {
          commandTimeout: Math.max(1, options.timeoutMs),
          enableOfflineQueue: false,
          autoResendUnfulfilledCommands: false,
          maxRetriesPerRequest: 0,
          retryStrategy: () => RETRY_MS,
        }),
    );
    this.client.on('error', (error) => this.doubt(error));
    // A server that restarts from a snapshot brings dropped tokens back.
    this.client.on('close', () => this.doubt('the connection closed'));
    this.client.on('ready', () => void this.repair());
    // An idle connection must not keep a script alive. A running command does, through its timeout.
    this.client.on('connect', () => this.client.stream.unref());
  }

  private get isTrusted(): boolean {
    return this.failures === this.repairedFailures;
  }

  private tagKey(tag: string): string {
    return `${this.options.prefix}:tag:${tag}`;
  }

  private doubt(cause: unknown): undefined {
    if (this.isClosed) return undefined;
    if (this.isTrusted) log('warn', `The cache is bypassed until Redis answers again: ${messageOf(cause)}.`);
    this.failures++;
    void this.repair();
    return undefined;
  }

  private repair(): Promise<void> {
    const run = async (): Promise<void> => {
      while (!this.isTrusted && !this.isClosed) {
        const seen = this.failures;
        try {
          await this.client.del(this.tagKey(EVERYTHING));
          this.repairedFailures = seen;
        } catch {
          await sleep(RETRY_MS / 4, undefined, { ref: false });
        }
      }
    };
    return (this.repairing ??= detached(run).finally(() => {
      this.repairing = undefined;
      if (!this.isTrusted && !this.isClosed) void this.repair();
    }));
  }

  async lookUp(key: string, tags: readonly string[]): Promise<Lookup | undefined> {
    if (!this.isTrusted) return undefined;
    const keys = [`${this.options.prefix}:${key}`, ...tags.map((tag) => this.tagKey(tag))];
    try {
      const reply = await this.client.callBuffer('EVAL', LOOK_UP, keys.length, ...keys, randomUUID());
      const [stamp, entry] = reply as [Buffer, Buffer | null];
      return this.isTrusted ? { stamp: stamp.toString(), entry: entry ?? undefined } : undefined;
    } catch (error) {
      return this.doubt(error);
    }
  }

  async put(key: string, entry: Buffer, ttl: number): Promise<void> {
    if (!this.isTrusted || entry.length > this.options.maxBytes) return;
    // An entry that is not stored costs a miss and nothing more.
    await this.client.set(`${this.options.prefix}:${key}`, entry, 'PX', ttl).catch(() => undefined);
  }

  async invalidate(tags: readonly string[]): Promise<void> {
    await this.client.del(tags.map((tag) => this.tagKey(tag))).catch((error: unknown) => this.doubt(error));
  }

  async ready(): Promise<void> {
    if (this.isTrusted) return;
    const timeout = new AbortController();
    await Promise.race([this.repair(), sleep(START_MS, undefined, { signal: timeout.signal })]);
    timeout.abort();
    if (!this.isTrusted) log('warn', 'Redis (cache.redisUrl) does not answer. The cache is bypassed until it does.');
  }

  close(): void {
    this.isClosed = true;
    this.client.disconnect();
  }
}
