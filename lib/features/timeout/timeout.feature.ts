import { duration, flag } from '../../options/field';
import { section } from '../../options/schema';
import type { Call } from '../../pipeline/call';
import type { Channel } from '../../pipeline/channel';
import { type Events, letPass } from '../../pipeline/events';
import { describeStatement, type Facts, tableNamesOf } from '../../pipeline/facts';
import type { Around, Feature, Hooks } from '../../pipeline/feature';
import type { Guard } from '../../pipeline/guard';
import type { Result } from '../../pipeline/result';
import { noteWrite } from '../../pipeline/runner';
import type { Sending, Statement } from '../../pipeline/statement';
import { mayCallRoutine } from '../../sql/effects';
import { afterMicrotasks } from '../../support/async';
import { isObserved, stayingOn } from '../observe/in-force';
import { cancelled, Deadlines } from './deadlines';
import { errors } from './timeout.api';

const options = { timeout: section('off', { ms: duration(30_000), cancelOnDisconnect: flag(false) }) };

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

const limitOf = ({ rules, settings }: Call): number =>
  rules.unguarded ? 0 : (rules.timeoutMs ?? settings.timeout?.ms ?? 0);

/** These may commit as they go, so that an end would leave them half done. */
const COMMITS_ON_THE_WAY = /\b(CALL|COMMIT|CONCURRENTLY)\b/i;

function isAtomic({ plan: { facts, lacksRollback }, sql, channel }: Sending): boolean {
  if (facts.isSingle && ['select', 'insert', 'update', 'delete'].includes(facts.kind)) return !lacksRollback;
  return channel.dialect.failsWhole === true && !facts.transaction && !COMMITS_ON_THE_WAY.test(sql);
}

const engines: Guard = {
  planKey: (call) => (limitOf(call) ? 'T' : ''),
  plan({ script, catalog }) {
    const written = script.blocks
      .flatMap((block) => (block.type === 'select' ? [] : block.type === 'insert' ? block.from : block.targets))
      .map(({ path }) => catalog.find(path));
    const mayEnterRoutine = (): boolean =>
      mayCallRoutine(script) ||
      written.some((table) => table?.mayHaveTriggers) ||
      script.tables.some(({ path, isCte }) => !isCte && catalog.find(path)?.isView);
    return {
      lacksRollback: written.some((table) => table?.lacksRollback),
      mayEnterRoutine: catalog.dialect.timeLimit && mayEnterRoutine(),
    };
  },
};

/** TypeORM reads back what it has just written. If that failed, a write that is committed would be reported as failed. */
const isReadBack = ({ purpose }: Call, facts: Facts, channel: Channel): boolean =>
  purpose.isBuiltWrite === true &&
  !purpose.isSubscriber &&
  purpose.origin === 'persistence' &&
  facts.isRead &&
  !channel.inTransaction;

/** The reads of a save, and of a request or a transaction that has written, are part of a write. */
function isUnwantedFor({ call: { who, rules, purpose, settings }, channel }: Sending): (() => boolean) | undefined {
  const { response, sendsEvents, task } = who.request ?? {};
  if (!response || !settings.timeout?.cancelOnDisconnect || rules.timeoutMs === 0 || rules.unguarded) return undefined;
  if (purpose.origin === 'persistence' || purpose.isBuiltWrite || purpose.mayBeUpkeep) return undefined;
  // Nest ends a stream of events when its client has gone.
  const hasGone = (): boolean =>
    sendsEvents && response.socket
      ? response.socket.destroyed
      : Boolean(response.destroyed ?? response.stream?.destroyed) && !response.writableEnded;
  return () => hasGone() && !task?.hasWritten && !channel.hasWritten;
}

/** A write will be made however long it waits in the guard, and a save once it has begun to read. */
const notingWrites: Around<Statement> = (statement, next) => {
  const { sql, call, channel } = statement;
  noteWrite(
    call,
    call.purpose.origin === 'persistence' ? undefined : call.runner.factsIfReadable(sql, channel.dialect),
  );
  return next(statement);
};

/** A write that was called in the same breath, as in `Promise.all()`, gets the time to show itself. */
async function cancelUnlessWriting(isUnwanted: () => boolean, facts: Facts): Promise<void> {
  await new Promise<void>(afterMicrotasks);
  if (isUnwanted()) throw cancelled(describeStatement(facts));
}

function enforcing(deadlines: Deadlines, cancels: boolean): Hooks {
  return {
    statement: cancels ? notingWrites : undefined,
    plan: engines,
    send: function send(sending, next): Promise<Result> {
      const {
        call,
        channel,
        plan: { facts },
      } = sending;
      const ms = limitOf(call);
      const isRead = facts.isRead && facts.writes?.length === 0 && !facts.effect;
      const isUnwanted = isRead ? isUnwantedFor(sending) : undefined;
      if ((!ms && !isUnwanted) || isReadBack(call, facts, channel)) return next(sending);
      if (isUnwanted?.()) return cancelUnlessWriting(isUnwanted, facts).then(() => send(sending, next));
      const describe = (): string => describeStatement(facts);
      const spentMs = call.waitedMs;
      const mayCancel = isAtomic(sending);
      // While a routine runs as another account, the server takes no KILL from this one.
      const timeLimit = ms && mayCancel && sending.plan.mayEnterRoutine ? channel.dialect.timeLimit : undefined;
      sending.signal = deadlines.start({ ms, spentMs, isRead, mayCancel, timeLimit, isUnwanted, describe });
      return next(sending);
    },
    connecting(call, statement) {
      const ms = limitOf(call);
      if (!ms || (statement && isReadBack(call, statement.facts, statement.channel))) return undefined;
      const describe = (): string => (statement ? describeStatement(statement.facts) : 'A statement');
      return deadlines.start({ ms, spentMs: 0, isRead: false, mayCancel: false, isUnwanted: undefined, describe });
    },
  };
}

function observe(event: Events['statement']): void {
  const {
    call,
    plan: { facts },
  } = event.sending;
  const ms = limitOf(call);
  if (!ms || event.milliseconds <= ms) return;
  const message = `${describeStatement(facts)} took more than ${ms} ms (timeout.ms). Make it faster, or give it longer with @QueryTimeout().`;
  letPass(call, { code: 'QUERY_TIMEOUT', message }, tableNamesOf(facts));
}

/** It has hooks while it is off too, for the decorator. */
export const timeout: Feature = {
  options,
  errors,
  observed: stayingOn('timeout'),
  hooks: (settings, { keep }) => ({
    ...(isObserved(settings, 'timeout')
      ? { listen: { statement: observe } }
      : enforcing(keep(Deadlines), settings.timeout?.cancelOnDisconnect === true)),
    needs: settings.timeout ? ['sendsEvents'] : [],
  }),
};
