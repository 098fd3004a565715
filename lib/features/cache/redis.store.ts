import type { Redis } from 'ioredis';
import { randomUUID } from 'node:crypto';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { detached } from '../../context/frames';
import { ThrottledLog } from '../../context/throttled-log';
import type { Section } from '../../options/schema';
import { withDeadline } from '../../support/async';
import { DataGuardError } from '../../support/data-guard.error';
import { messageOf } from '../../support/log';
import { optionalPeer } from '../../support/optional-peer';
import { type CacheStore, EVERYTHING, type Lookup } from './store';

const RETRY_MS = 200;
const START_MS = 1000;

const TOKEN_TTL_SECONDS = 7 * 24 * 3600;
const MAX_OWED = 1000;
/** A connection that answers nothing for this long, and for twice `timeoutMs`, is given up. */
const SILENCE_MS = 3000;
/** A replica answers reads, however far behind it is. So lookups show this often that the server still takes writes. */
const PROOF_MS = 1000;

/** Redis has answered, and said no: it is full, or its ACL forbids the command. */
const isRefusal = (error: unknown): boolean => (error as Error | undefined)?.name === 'ReplyError';

/** The server is no primary, or not one that is in service. By now its address may lead to another. */
const hasMoved = ({ message }: Error): boolean =>
  /^(READONLY|MASTERDOWN|NOREPLICAS|LOADING|BUSY|MISCONF)\b/.test(message);

/** Uses GET, SET and DEL alone. After a fault it is bypassed until it has sent the invalidations that it owes. */
export class RedisStore implements CacheStore {
  private readonly client: Redis;
  /** An earlier process may have died with an invalidation unsent. */
  private readonly owed = new Set([EVERYTHING]);
  private faults = 1;
  private repairedFaults = 0;
  private provenAt = -Infinity;
  private repairing?: Promise<void>;
  private readonly log = new ThrottledLog();
  private silence?: NodeJS.Timeout;
  private isClosed = false;

  constructor(private readonly options: Section<'cache'>) {
    const ioredis = optionalPeer<typeof import('ioredis')>('ioredis');
    if (!ioredis)
      throw new DataGuardError('INVALID_OPTION', 'Option cache.redisUrl needs the ioredis package. Install it.');
    // ioredis has its named export only from 5.2.5 on.
    this.client = detached(
      () =>
        new ioredis.default(options.redisUrl as string, {
          enableOfflineQueue: false,
          autoResendUnfulfilledCommands: false,
          maxRetriesPerRequest: 0,
          retryStrategy: () => RETRY_MS,
          reconnectOnError: hasMoved,
        }),
    );
    this.client.on('error', (error) => this.doubt(error, []));
    // A server that restarts from a snapshot, or a replica that takes over, brings dropped tokens back.
    this.client.on('close', () => this.doubt('the connection closed', [EVERYTHING]));
    this.client.on('ready', () => void this.repair());
    // An idle connection must not keep a script alive. A running command does, through its deadline.
    this.client.on('connect', () => this.client.stream.unref());
    this.client.on('connecting', () => this.checkForSilence());
  }

  private get isTrusted(): boolean {
    return this.faults === this.repairedFaults;
  }

  private tagKey(tag: string): string {
    return `${this.options.prefix}:tag:${tag}`;
  }

  /** With no tags it deletes a key that is never set, which only a server that takes writes allows. */
  private async drop(tags: readonly string[]): Promise<void> {
    const sentAt = performance.now();
    await this.client.del((tags.length > 0 ? tags : ['']).map((tag) => this.tagKey(tag)));
    this.provenAt = sentAt;
  }

  private doubt(cause: unknown, owed: readonly string[]): undefined {
    if (this.isClosed) return undefined;
    if (this.isTrusted) {
      this.log.log('bypassed', 'warn', `The cache is bypassed until Redis answers again: ${messageOf(cause)}.`);
      this.checkForSilence();
    }
    for (const tag of owed) this.owed.add(this.owed.size < MAX_OWED ? tag : EVERYTHING);
    this.faults++;
    void this.repair();
    return undefined;
  }

  /** A lookup or an entry that fails loses no invalidation, so it costs a miss and nothing more. */
  private missed(error: unknown): undefined {
    if (!isRefusal(error) || hasMoved(error as Error)) return this.doubt(error, []);
    this.log.log('refused', 'warn', `Redis refuses to cache, so reads go to the database: ${messageOf(error)}`);
    return undefined;
  }

  /** While the store is not trusted, something is always waiting for an answer: the handshake, or the repair. */
  private checkForSilence(): void {
    clearInterval(this.silence);
    const bytesRead = (): number | undefined => (this.client.stream as Socket | undefined)?.bytesRead;
    let bytes = bytesRead();
    const look = (): void => {
      if (this.isTrusted || this.isClosed) return clearInterval(this.silence);
      if (bytes === bytesRead() || !bytesRead())
        this.client.stream?.destroy(new Error('the connection has gone silent'));
      bytes = bytesRead();
    };
    this.silence = detached(() => setInterval(look, Math.max(SILENCE_MS, 2 * this.options.timeoutMs)).unref());
  }

  private repair(): Promise<void> {
    const run = async (): Promise<void> => {
      while (!this.isTrusted && !this.isClosed) {
        const [seen, owed] = [this.faults, [...this.owed]];
        this.owed.clear();
        try {
          // No deadline: the answer, however late, is what shows that Redis is back.
          await this.drop(owed);
          this.repairedFaults = seen;
        } catch {
          for (const tag of owed) this.owed.add(tag);
          await sleep(RETRY_MS / 4, undefined, { ref: false });
        }
      }
    };
    return (this.repairing ??= detached(run).finally(() => {
      this.repairing = undefined;
      if (!this.isTrusted && !this.isClosed) void this.repair();
    }));
  }

  /** The entry, and then the token of each tag. */
  private read(key: string, tags: readonly string[]): Promise<(Buffer | null)[]> {
    const keys = [`${this.options.prefix}:${key}`, ...tags.map((tag) => this.tagKey(tag))];
    return Promise.all(keys.map((each) => this.client.getBuffer(each)));
  }

  /** A tag without a token gets one. Of several instances that try at once, all end up with the first one's. */
  private async readOrDraw(key: string, tags: readonly string[]): Promise<(Buffer | null)[]> {
    const values = await this.read(key, tags);
    const drawing = tags
      .filter((_tag, at) => values[at + 1] === null)
      .map((tag) => this.client.set(this.tagKey(tag), randomUUID(), 'EX', TOKEN_TTL_SECONDS, 'NX'));
    return drawing.length === 0 ? values : (await Promise.all([this.read(key, tags), ...drawing]))[0];
  }

  async lookUp(key: string, tags: readonly string[]): Promise<Lookup | undefined> {
    if (!this.isTrusted) return undefined;
    try {
      const isProven = performance.now() - this.provenAt < PROOF_MS;
      const proving = isProven ? undefined : this.drop([]).catch((error: unknown) => this.doubt(error, []));
      const reading = Promise.all([this.readOrDraw(key, tags), proving]);
      const [[entry, ...tokens]] = await withDeadline(reading, this.options.timeoutMs);
      // A token that was dropped as soon as it was drawn must match no later lookup.
      const stamp = tokens.map((token) => token?.toString() ?? randomUUID()).join();
      return this.isTrusted ? { stamp, entry: entry ?? undefined } : undefined;
    } catch (error) {
      return this.missed(error);
    }
  }

  async put(key: string, entry: Buffer, ttl: number): Promise<void> {
    if (!this.isTrusted || entry.length > this.options.maxBytes) return;
    const storing = this.client.set(`${this.options.prefix}:${key}`, entry, 'PX', ttl);
    await withDeadline(storing, this.options.timeoutMs).catch((error: unknown) => this.missed(error));
  }

  async invalidate(tags: readonly string[]): Promise<void> {
    await withDeadline(this.drop(tags), this.options.timeoutMs).catch((error: unknown) => this.doubt(error, tags));
  }

  async ready(): Promise<void> {
    if (this.isTrusted) return;
    await withDeadline(this.repair(), START_MS).catch(() =>
      this.log.log('bypassed', 'warn', 'Redis (cache.redisUrl) does not answer. The cache is bypassed until it does.'),
    );
  }

  close(): void {
    this.isClosed = true;
    this.client.disconnect();
    this.log.flush();
  }
}
