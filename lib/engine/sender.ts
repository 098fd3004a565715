import type { ResultCache } from '../features/reads/cache/result-cache';
import { tagsOfRead } from '../features/reads/cache/tags';
import { defaultLimitOf } from '../features/reads/limit/limit.guard';
import { captureStack } from '../features/observing/marking/call-stack';
import { commentFor } from '../features/observing/marking/comment';
import { countEvent, countLifted, observeStatement } from '../features/observing/metrics/metrics';
import { Breaker } from '../features/reads/result-size/breaker';
import { Meter, thresholdsOf } from '../features/reads/result-size/meter';
import { logIfSlow } from '../features/observing/slow-query/slow-query-log';
import type { Rules } from '../context/context';
import type { Settings } from '../options/schema';
import type { Call } from '../pipeline/call';
import type { Result } from '../pipeline/result';
import type { Channel } from '../pipeline/channel';
import { refused } from '../pipeline/events';
import type { Prepared } from './preparer';
import type { Runtime } from '../pipeline/runtime';

/** A plan is prepared on the server once it has been sent this often. */
const HOT = 5;

/** The stack for the marking comment, taken at the outermost entry into TypeORM. */
export function stackFor(rules: Rules, settings: Settings): Rules['stack'] {
  return settings.marking?.stack ? (rules.stack ?? captureStack()) : undefined;
}

export function markedSql({ plan: { sql, markAt } }: Prepared, call: Call): string {
  const comment = markAt === undefined ? '' : commentFor(call);
  if (comment === '') return sql;
  return markAt === sql.length ? sql + comment : sql.slice(0, markAt) + comment + sql.slice(markAt);
}

/** The last stretch: cache, marking, the driver with the size cap, and metrics. */
export class Sender {
  private readonly breaker = new Breaker();

  constructor(
    private readonly runtime: Runtime,
    /** Tells this database from every other that shares a cache. */
    private readonly databaseId: string,
  ) {}

  send(channel: Channel, prepared: Prepared, call: Call): Promise<Result> {
    const { cache } = this.runtime;
    const { facts } = prepared.plan;
    countLifted(call, prepared.plan.lifted);
    const mayCache =
      cache &&
      call.rules.cache &&
      call.rules.origin !== 'persistence' &&
      facts.isRead &&
      !facts.locksRows &&
      !channel.inTransaction;
    if (!mayCache) return this.deliver(channel, prepared, call);
    const tags = channel.catalog.consult((catalog) => tagsOfRead(facts, catalog));
    return tags instanceof Promise
      ? tags.then((known) => this.cached(cache, known, channel, prepared, call))
      : this.cached(cache, tags, channel, prepared, call);
  }

  private cached(
    cache: ResultCache,
    tags: readonly string[] | undefined,
    channel: Channel,
    prepared: Prepared,
    call: Call,
  ): Promise<Result> {
    if (!tags) return this.deliver(channel, prepared, call);
    const { searchPath } = channel.catalog.session;
    return cache.read({
      sql: prepared.sql,
      parameters: prepared.parameters,
      call,
      // One text reads other tables under another search path.
      identity: [this.databaseId, thresholdsOf(call), ...(channel.hasOwnSearchPath ? [searchPath] : [])],
      tags,
      holdsConnection: channel.isConnected,
      load: () => this.deliver(channel, prepared, call),
      count: (outcome) => countEvent(call, 'cache', outcome),
    });
  }

  private async deliver(channel: Channel, prepared: Prepared, call: Call): Promise<Result> {
    const { plan, parameters } = prepared;
    const { marking, preparedStatements } = call.settings;
    const entityLimit = call.rules.origin === 'entity' ? defaultLimitOf(call) : undefined;
    const meter = new Meter(call, plan.facts.isRead, plan.limit ?? entityLimit);
    let record: (() => void) | undefined;
    try {
      record = this.breaker.guard(call, prepared, meter);
    } catch (error) {
      refused(call, error);
    }
    const isHot = ++plan.uses > HOT && plan.facts.writes !== undefined && !marking?.requestId && !marking?.traceparent;
    const delivery = {
      sql: markedSql(prepared, call),
      parameters,
      meter,
      repeated: plan.repeated,
      prepared: isHot ? preparedStatements?.max : undefined,
    };
    const start = performance.now();
    let succeeded = false;
    try {
      const result = await channel.send(delivery);
      succeeded = plan.hasRun = true;
      meter.finish(result.records ?? []);
      this.runtime.sizeWarnings.review(call, meter, result.records);
      return result;
    } catch (error) {
      return refused(call, meter.refusal ?? plan.translate?.(error) ?? error);
    } finally {
      const milliseconds = performance.now() - start;
      record?.();
      observeStatement(call, milliseconds, meter.rows, meter.bytes);
      logIfSlow(call, prepared, channel.dialect, milliseconds);
      const settling = channel.settle(plan.facts, succeeded);
      if (settling) await settling;
    }
  }
}
