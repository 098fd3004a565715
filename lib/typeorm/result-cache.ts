import { createHash, randomUUID } from 'node:crypto';
import { inspect } from 'node:util';
import type { QueryRunner } from 'typeorm';
import { during } from '../context/frames';
import type { Call } from '../pipeline/call';
import { NOT_CACHED } from '../pipeline/feature';
import { inOneSlot } from '../pipeline/in-queue';
import type { Plan } from '../pipeline/plan';
import { wrap } from '../support/wrap';
import { channelOf, type Source } from './source';
import { SILENT } from './state';

interface Entry {
  identifier?: string;
  query?: string;
  time?: number;
  duration: number;
  result?: string;
}

interface QueryResultCache {
  getFromCache(options: Entry, runner?: QueryRunner): Promise<Entry | undefined>;
  storeInCache(options: Entry, saved: Entry | undefined, runner?: QueryRunner): Promise<void>;
}

/** The largest duration that the cache table holds. */
const MARKER_DURATION = 2 ** 31 - 1;
const MARKER_QUERY = 'data-guard:v1';
/** In TypeORM's key, between a statement and the list of its values. */
const BEFORE_PARAMETERS = ' -- PARAMETERS: [';
const guarded = new WeakSet<object>();

/** Equal for two calls only if one statement gives both the same rows. Undefined if the call's rows are not to be cached. */
function resultKeyOf(call: Call): string | undefined {
  const parts = call.runner.hooks.flatMap(({ resultKey }) => (resultKey ? [resultKey(call)] : []));
  if (parts.includes(NOT_CACHED)) return undefined;
  const text = inspect([Boolean(call.rules.unguarded), parts], {
    depth: 12,
    maxArrayLength: null,
    maxStringLength: null,
  });
  return createHash('sha256').update(text).digest('hex').slice(0, 32);
}

/**
 * TypeORM reads its own cache above the runner, so each key gets what the caller may see. An identifier then has an
 * entry for each tenant; they are valid only while a marker under the plain identifier is, so that `remove` drops all.
 */
export function guardResultCache(source: Source): void {
  const cache = source.dataSource.queryResultCache as QueryResultCache | undefined;
  if (!cache || guarded.has(cache)) return;
  guarded.add(cache);
  const get = cache.getFromCache.bind(cache);
  const store = cache.storeInCache.bind(cache);
  const scoped = ({ identifier, query }: Entry, resultKey: string): Partial<Entry> => ({
    identifier: identifier && `${identifier}:${resultKey}`,
    query: `${query ?? ''} -- ${resultKey}`,
  });
  const markerOf = async (identifier: string, runner?: QueryRunner): Promise<string | undefined> => {
    const marker = await get({ identifier, duration: MARKER_DURATION }, runner);
    return marker?.query?.startsWith(MARKER_QUERY) ? marker.query : undefined;
  };

  /** In a slot, as a shaper's own statements must not wait behind one that waits for the shaper. */
  const planOf = (query: string, given: Call, runner: QueryRunner): Promise<Plan> => {
    const [[sql], channel] = [query.split(BEFORE_PARAMETERS, 1), channelOf(runner)];
    const planning = async (call: Call): Promise<Plan> =>
      (await call.runner.plan({ sql, parameters: undefined, call, channel }))[1];
    return given.runner.planner.hasForks ? inOneSlot(given, channel, planning) : planning(given);
  };

  const read: QueryResultCache['getFromCache'] = (options, runner) => {
    const resultKey = resultKeyOf(source.call());
    if (!resultKey) return Promise.resolve(undefined);
    const key = { ...options, ...scoped(options, resultKey) };
    const lookUp = async (): Promise<Entry | undefined> => {
      const entry = await get(key, runner);
      if (!entry || !options.identifier) return entry;
      const marker = await markerOf(options.identifier, runner);
      return marker && entry.query?.endsWith(marker) ? entry : { ...entry, time: 0, duration: 0 };
    };
    // The wait for a connection counts against the caller's time.
    const connecting = 'queryResultCacheTable' in cache && runner?.isReleased === false ? runner.connect() : undefined;
    return connecting ? connecting.then(() => during(SILENT, lookUp)) : during(SILENT, lookUp);
  };

  // What shapes the statement's plan is part of its key, and so is fetched first.
  cache.getFromCache = (options, runner) => {
    const call = source.call();
    if (!call.runner.planner.hasForks || !options.query || !runner) return read(options, runner);
    return planOf(options.query, call, runner).then(() => read(options, runner));
  };

  /** No write invalidates this cache, so it would keep open what a policy's table has since closed. */
  const looksUp = async ({ query }: Entry, call: Call, runner?: QueryRunner): Promise<boolean> => {
    if (!call.runner.planner.looksUp || !query || !runner) return false;
    return Boolean((await planOf(query, call, runner)).looksUp?.length);
  };

  cache.storeInCache = async (options, saved, runner) => {
    const call = source.call();
    const resultKey = resultKeyOf(call);
    if (!resultKey || (await looksUp(options, call, runner).catch(() => true))) return;
    const entry = { ...options, ...scoped(options, resultKey) };
    const { identifier } = options;
    return during(SILENT, async () => {
      if (identifier && !(await markerOf(identifier, runner))) {
        const marker = {
          identifier,
          query: `${MARKER_QUERY}:${randomUUID()}`,
          time: Date.now(),
          duration: MARKER_DURATION,
          result: '[]',
        };
        await store(marker, await get(marker, runner), runner);
      }
      if (identifier) entry.query += ` ${await markerOf(identifier, runner)}`;
      await store(entry, saved, runner);
    });
  };

  for (const name of ['synchronize', 'clear', 'remove']) {
    wrap(cache, name, (_self, proceed) => during(SILENT, proceed));
  }
}
