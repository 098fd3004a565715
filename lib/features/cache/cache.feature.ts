import type { CatalogAccess } from '../../catalog/catalog';
import { duration, name, size, text } from '../../options/field';
import { section, type Settings } from '../../options/schema';
import { factsOf, type WrittenTable } from '../../pipeline/facts';
import type { Feature, Hooks, Next } from '../../pipeline/feature';
import type { Result } from '../../pipeline/result';
import type { Sending } from '../../pipeline/statement';
import { thresholdsOf } from '../result-size/meter';
import { ResultCache } from './result-cache';
import { EVERYTHING } from './store';
import { tagsOfRead, tagsOfWrites } from './tags';

const options = {
  cache: section('on', {
    redisUrl: text(undefined, /^rediss?:\/\/[^\s"']+$/, 'a redis:// or rediss:// URL'),
    prefix: name('data-guard'),
    timeoutMs: duration(100),
    maxBytes: size('64MB'),
  }),
};

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

/** The guard's cache, which stays through a change of other options. */
export class Caching {
  cache?: ResultCache;

  use(section: Settings['cache']): ResultCache | undefined {
    if (JSON.stringify(section) === JSON.stringify(this.cache?.options)) return this.cache;
    const cache = section && new ResultCache(section);
    this.cache?.close();
    return (this.cache = cache);
  }
}

function invalidate(
  cache: ResultCache,
  writes: readonly WrittenTable[] | undefined,
  access: CatalogAccess,
): Promise<void> | undefined {
  if (!cache.isInUse) return undefined;
  const tags = writes ? access.consult((catalog) => tagsOfWrites(writes, catalog)) : [EVERYTHING];
  if (!(tags instanceof Promise)) return cache.invalidate(tags);
  return tags.catch(() => [EVERYTHING]).then((known) => cache.invalidate(known));
}

function cached(cache: ResultCache, sending: Sending, next: Next<Sending>): Promise<Result> {
  const { sql, parameters, call, channel, plan } = sending;
  const read = (tags: readonly string[] | undefined): Promise<Result> => {
    if (!tags) return next(sending);
    // One text reads other tables under another search path.
    const identity = [
      channel.databaseId,
      thresholdsOf(call),
      ...(channel.hasOwnSearchPath ? [channel.catalog.session.searchPath] : []),
    ];
    return cache.read({
      sql,
      parameters,
      call,
      identity,
      tags,
      holdsConnection: channel.isConnected || call.purpose.slot?.isOpen === true,
      load: () => next(sending),
    });
  };
  const tags = channel.catalog.consult((catalog) => tagsOfRead(plan, catalog));
  return tags instanceof Promise ? tags.then(read) : read(tags);
}

const mayCache = ({ call, channel, plan: { facts } }: Sending): boolean =>
  call.rules.cache !== undefined &&
  call.purpose.origin !== 'persistence' &&
  facts.isRead &&
  !facts.locksRows &&
  !channel.inTransaction;

const hooksFor = (cache: ResultCache): Hooks => ({
  // Has a write's tables read before it is sent. Read after it, they would reset MySQL's ROW_COUNT() and warnings.
  plan: {
    planKey: () => (cache.isInUse ? 'I' : ''),
    plan: ({ script, catalog }) => void tagsOfWrites(factsOf(script).writes ?? [], catalog),
  },
  send: (sending, next) => (mayCache(sending) ? cached(cache, sending, next) : next(sending)),
  isAskedFor: ({ call }) => call.rules.cache !== undefined,
  written: (writes, access) => invalidate(cache, writes, access),
  ready: () => cache.ready(),
  close: () => cache.close(),
});

export const cache: Feature = {
  options,
  rulesFor: { unguarded: { cache: undefined }, helper: { cache: undefined } },
  hooks(settings, { keep }) {
    const inUse = keep(Caching).use(settings.cache);
    return inUse && hooksFor(inUse);
  },
};
