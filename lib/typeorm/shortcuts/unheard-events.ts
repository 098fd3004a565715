import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { BroadcasterResult } from 'typeorm/subscriber/BroadcasterResult';
import { channelOf, type Source } from '../source';
import { isTested } from './tested-code';

/** An entity's metadata, for its lists of listeners. */
type Listed = Record<string, unknown[] | undefined>;

export interface Broadcaster {
  readonly queryRunner: QueryRunner;
  readonly broadcast: (event: string, metadata?: Listed, entity?: object, stored?: object) => Promise<void>;
  /** Stands for the method of any event. */
  readonly broadcastLoadEvent: (results: { promises: Promise<unknown>[] }, metadata?: Listed) => void;
}

/** What an event's method is called in the broadcaster and in a subscriber, and an entity's list for it. */
interface Names {
  readonly broadcast: 'broadcastLoadEvent';
  readonly method: string;
  readonly listeners: string;
}

export function namesOf(event: string): Names {
  const method = event === 'Load' ? 'afterLoad' : event[0].toLowerCase() + event.slice(1);
  return { broadcast: `broadcast${event}Event` as Names['broadcast'], method, listeners: `${method}Listeners` };
}

/** Whether the application has code for an event. The guard's own subscriber does not count. */
export function isHeard({ dataSource, subscriber }: Source, { method, listeners }: Names, metadata?: object): boolean {
  return (
    Boolean((metadata as Listed | undefined)?.[listeners]?.length) ||
    dataSource.subscribers.some((each) => each !== subscriber && method in each)
  );
}

/** The events that the guard's own subscriber has no use for, unless they come with the stored row. */
const SKIPPED = new Map(
  ['BeforeUpdate', 'AfterUpdate', 'BeforeTransactionStart', 'AfterTransactionStart', 'BeforeTransactionCommit'].map(
    (event) => [event, namesOf(event)],
  ),
);

/** Like `broadcast()`, with a promise only if a listener gives one. */
export function announceLoad(
  { broadcaster }: QueryRunner,
  metadata: EntityMetadata,
  entities: ObjectLiteral[],
): Promise<unknown> | undefined {
  const guarded = Object.getPrototypeOf(broadcaster) as Broadcaster;
  const isUsual =
    !Object.hasOwn(broadcaster, 'broadcast') && isTested((Object.getPrototypeOf(guarded) as Broadcaster).broadcast);
  if (!isUsual) return broadcaster.broadcast('Load', metadata, entities);
  const results = new BroadcasterResult();
  broadcaster.broadcastLoadEvent(results, metadata, entities);
  return results.promises.length > 0 ? results.wait() : undefined;
}

const RESOLVED = Promise.resolve();

/** Stands in for `broadcast()`, if that would call no one. */
export function skipIfUnheard(
  base: Broadcaster,
  runner: QueryRunner,
  args: Parameters<Broadcaster['broadcast']>,
): Promise<void> | undefined {
  const [event, metadata, , stored] = args;
  const names = SKIPPED.get(event);
  if (!names || stored || isHeard(channelOf(runner).source, names, metadata)) return undefined;
  // One `then` takes as many microtasks as TypeORM's two async functions, which keeps the order of statements.
  return isTested(base.broadcast) && isTested(base[names.broadcast]) ? RESOLVED.then() : undefined;
}
