import type { Readable } from 'node:stream';
import type { QueryRunner } from 'typeorm';
import type { Context } from '../../context/context';
import { currentContext, during } from '../../context/frames';
import type { Call } from '../../pipeline/call';
import type { Conclude } from '../../pipeline/channel';
import { inQueue } from '../../pipeline/in-queue';
import type { Result } from '../../pipeline/result';
import type { Parameters } from '../../sql/operands';
import { mayChangeSession } from '../../sql/session-change';
import { hookDisplaced } from '../../support/wrap';
import { CHANNEL, channelOf, type GuardedRunner, type Source } from '../source';
import { SILENT, stateOf } from '../state';
import { guardBroadcaster } from './listeners';
import { RunnerChannel } from './runner-channel';
import { openStream, type StreamArguments } from './stream';

type SchemaWork = (this: object, ...args: unknown[]) => Promise<unknown>;

function silently(name: string): SchemaWork {
  return function (...args) {
    const inherited = (Object.getPrototypeOf(this) as Record<string, SchemaWork>)[name];
    return during(SILENT, () => inherited.apply(this, args));
  };
}

const clearSilently = silently('clearDatabase');

async function clearDatabase(this: GuardedRunner, ...args: unknown[]): Promise<void> {
  try {
    await clearSilently.apply(this, args);
  } finally {
    // dropDatabase() calls this too, and sees to the catalog itself.
    if (!stateOf(currentContext()).silent) await channelOf(this).settle(undefined, true);
  }
}

const [loadTables, loadViews] = [silently('loadTables'), silently('loadViews')];

const rawOf = (result: Result): unknown => result.raw;

/** The context is read before the first await: after it, a driver's callback could be running in another request's. */
function callFor(source: Source, context: Context, sql: string): Call {
  const { origin, lookup } = context.purpose;
  return source.enter(context, lookup || origin ? 'read' : 'list', sql);
}

/** Schema work is not looked at, but a migration that sets the search path leaves it on a pooled connection. */
function runSilently(own: RunnerChannel, call: Call, sql: string, parameters: Parameters): Promise<Result> {
  const conclude: Conclude = (result, error) => {
    if (mayChangeSession(sql) && own.factsOf(sql)?.sessionChange === 'lasting') own.catalog.forget('lasting');
    if (!result) throw error;
    return result;
  };
  return inQueue(call, own, sql, () => own.send({ sql, parameters, slot: call.slot }, conclude));
}

function runGuarded(own: RunnerChannel, context: Context, sql: string, parameters: Parameters): Promise<Result> {
  const { source } = own;
  const { lender } = context.purpose;
  const borrows =
    lender instanceof RunnerChannel &&
    lender.source === source &&
    lender.isConnected &&
    !own.isConnected &&
    !own.inTransaction;
  const call = callFor(source, context, sql);
  return call.runner.query({ sql, parameters, call, channel: borrows ? lender : own });
}

function query(this: GuardedRunner, sql: string, parameters: Parameters, structured?: boolean): Promise<unknown> {
  const own = channelOf(this);
  const { source, runner, isBeginRefused } = own;
  const context = currentContext();
  if (runner.isReleased) return own.run.call(runner, sql, parameters, structured as true);
  own.isBeginRefused = false;
  if (isBeginRefused && sql === 'ROLLBACK') return Promise.resolve([]);
  const { silent } = stateOf(context);
  // A builder or a save that began without its hook is past saving. Raw statements need none of those.
  const displaced = !silent && source.restoreHooks();
  if (displaced && structured) return Promise.reject(hookDisplaced(displaced));
  const result = silent
    ? runSilently(own, source.call(context), sql, parameters)
    : runGuarded(own, context, sql, parameters);
  return structured ? result : result.then(rawOf);
}

function stream(this: GuardedRunner, ...args: StreamArguments): Promise<Readable> {
  const own = channelOf(this);
  return openStream(own, callFor(own.source, currentContext(), args[0]), ...args);
}

function connect(this: GuardedRunner): Promise<unknown> {
  const own = channelOf(this);
  return own.connect(!own.queue.isInExchange);
}

function release(this: GuardedRunner): Promise<void> {
  return channelOf(this).lease.release();
}

/** Where all share one runner, TypeORM must not count the level of a transaction whose BEGIN waits behind another's. */
function startTransaction(this: GuardedRunner, ...args: unknown[]): Promise<unknown> {
  const inherited = (Object.getPrototypeOf(this) as Record<string, SchemaWork>).startTransaction;
  return channelOf(this).admission.own(currentContext(), false, () => inherited.apply(this, args));
}

const GUARDED = { query, connect };

/**
 * A runner is made for each statement, so it gets shared functions. V8 puts a closure that is assigned to a property
 * in the old generation, from where it would keep the whole statement alive.
 */
export function guardRunner(source: Source, runner: GuardedRunner): QueryRunner {
  if (runner[CHANNEL]) return runner;
  guardBroadcaster(runner.broadcaster);
  runner[CHANNEL] = new RunnerChannel(source, runner, GUARDED);
  runner.query = query as QueryRunner['query'];
  runner.stream = stream as QueryRunner['stream'];
  runner.connect = connect;
  runner.release = release;
  if (source.driver.sharesConnection) runner.startTransaction = startTransaction as QueryRunner['startTransaction'];
  const schemaWork = runner as unknown as Record<string, unknown>;
  schemaWork.loadTables = loadTables;
  schemaWork.loadViews = loadViews;
  schemaWork.clearDatabase = clearDatabase;
  return runner;
}
