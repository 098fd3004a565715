import { createHash } from 'node:crypto';
import { inspect } from 'node:util';
import type { Section } from '../../options/schema';
import type { Call } from '../../pipeline/call';
import { emit } from '../../pipeline/events';
import type { Result, SqlAndParameters } from '../../pipeline/result';
import { decode, encode, FORMAT, isPlainData } from './entry';
import { Flight } from './flights';
import { MemoryStore } from './memory.store';
import { RedisStore } from './redis.store';
import type { CacheStore, Lookup } from './store';
import { groupTag } from './tags';

const IN_FULL = { depth: null, maxArrayLength: null, maxStringLength: null, breakLength: Infinity };

export interface CachedRead extends SqlAndParameters {
  readonly call: Call;
  /** Everything besides the statement that decides its result. */
  readonly identity: unknown;
  readonly tags: readonly string[];
  /** One that does must not wait for another's read, which may be waiting for that connection. */
  readonly holdsConnection: boolean;
  readonly load: () => Promise<Result>;
}

function keyOf({ sql, parameters, identity }: CachedRead, tags: readonly string[]): string {
  // inspect() keeps 1, '1' and 1n apart, but shortens a Buffer.
  const whole = (value: unknown): unknown => {
    if (ArrayBuffer.isView(value))
      return { bytes: Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('hex') };
    if (Array.isArray(value)) return value.map(whole);
    if (Object.prototype.toString.call(value) !== '[object Object]') return value;
    return new Map(Object.entries(value as object).map(([key, item]) => [key, whole(item)]));
  };
  const text = inspect([sql, whole(parameters), identity, tags], IN_FULL);
  return `${FORMAT}:${createHash('sha256').update(text).digest('base64url')}`;
}

/** Caches the rows of final statements, so that no entry can cross a tenant, an environment or a scope. */
export class ResultCache {
  private readonly store: CacheStore;
  private readonly flights = new Map<string, Flight>();
  /** The lookups that are on their way, which may have asked just before a flight stored its entry. */
  private readonly lookups = new Map<string, Set<{ entry?: Buffer }>>();
  /** A cache in memory has nothing to invalidate before its first read. */
  isInUse: boolean;

  constructor(readonly options: Section<'cache'>) {
    this.store = options.redisUrl ? new RedisStore(options) : new MemoryStore(options.maxBytes);
    this.isInUse = options.redisUrl !== undefined;
  }

  async read(read: CachedRead): Promise<Result> {
    const { cache: rule } = read.call.rules;
    if (!rule || !isPlainData(read.parameters)) return read.load();
    this.isInUse = true;
    const tags = rule.group === undefined ? read.tags : [...read.tags, groupTag(rule.group)];
    // The time to live is in the key, so that a caller never gets rows older than it allows.
    const key = keyOf(read, [...tags, String(rule.ttl)]);
    const lookup = await this.lookUp(key, tags);
    if (!lookup) {
      emit(read.call, { type: 'cache', result: 'error' });
      return read.load();
    }
    const { stamp } = lookup;
    const flight = read.holdsConnection ? undefined : this.flights.get(key + stamp);
    const hit = decode(stamp, lookup.entry) ?? (flight && decode(stamp, await flight.wait(read.call)));
    emit(read.call, { type: 'cache', result: hit ? 'hit' : 'miss' });
    return hit ?? this.fill(read, key, stamp, rule.ttl);
  }

  private async lookUp(key: string, tags: readonly string[]): Promise<Lookup | undefined> {
    const meanwhile: { entry?: Buffer } = {};
    const others = this.lookups.get(key) ?? new Set();
    this.lookups.set(key, others.add(meanwhile));
    const lookup = await this.store.lookUp(key, tags);
    others.delete(meanwhile);
    if (others.size === 0) this.lookups.delete(key);
    return lookup && meanwhile.entry ? { stamp: lookup.stamp, entry: meanwhile.entry } : lookup;
  }

  private async fill(read: CachedRead, key: string, stamp: string, ttl: number): Promise<Result> {
    const loading = read.load();
    const flight = this.flights.get(key + stamp) ?? new Flight();
    this.flights.set(key + stamp, flight);
    flight.extend();
    const entry = await loading.then((result) => encode(stamp, result)).catch(() => undefined);
    flight.land(entry);
    for (const lookup of this.lookups.get(key) ?? []) lookup.entry = entry;
    if (entry) await this.store.put(key, entry, ttl);
    if (this.flights.get(key + stamp) === flight) this.flights.delete(key + stamp);
    return loading;
  }

  invalidate(tags: readonly string[]): Promise<void> | undefined {
    return this.store.invalidate(tags);
  }

  async evict(group: string): Promise<void> {
    await this.store.invalidate([groupTag(group)]);
  }

  ready(): Promise<void> {
    return this.store.ready();
  }

  close(): void {
    this.store.close();
  }
}
