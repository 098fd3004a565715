import { AsyncResource } from 'node:async_hooks';
import { Readable } from 'node:stream';
import type { EntityMetadata, QueryRunner } from 'typeorm';
import type { Context } from '../context/context';
import { currentContext, during, within } from '../context/frames';
import type { Call } from '../pipeline/call';
import { type Result, resultOf } from '../pipeline/result';
import { finalText } from '../pipeline/statement';
import type { Parameters } from '../sql/operands';
import type { QueryEvent } from './announcements';
import { override, subclasser } from './hooks';
import { hookDisplaced } from './pinned-hooks';
import { RunnerChannel } from './runner-channel';
import { CHANNEL, type GuardedRunner, type Source } from './source';
import { SILENT, stateOf, withState } from './state';

/** Listeners and subscribers are the application's code, though TypeORM calls them in the middle of its own work. */
function asListeners(proceed: () => unknown): unknown {
  const { origin, entry } = currentContext().purpose;
  if (!origin && !entry) return proceed();
  const purpose = {
    origin: undefined,
    lookup: false,
    isPart: false,
    entry: entry && { ...entry, isInterrupted: true },
  };
  return within({ rules: origin && { pager: undefined }, purpose }, proceed);
}

const ENTITY_EVENTS = [
  'Insert',
  'Update',
  'Remove',
  'SoftRemove',
  'Recover',
  'TransactionStart',
  'TransactionCommit',
  'TransactionRollback',
].flatMap((event) => [`Before${event}`, `After${event}`]);

const guardBroadcaster = subclasser((prototype) => {
  for (const event of ENTITY_EVENTS) {
    override(prototype, `broadcast${event}Event`, (_self, proceed) => asListeners(proceed));
  }
  // This one comes with every read, and again for each relation.
  override<{ queryRunner: QueryRunner }, [unknown, EntityMetadata]>(
    prototype,
    'broadcastLoadEvent',
    ({ queryRunner }, proceed, [, metadata]) => {
      const isHeard =
        metadata.afterLoadListeners.length > 0 ||
        channelOf(queryRunner).source.dataSource.subscribers.some((each) => 'afterLoad' in each);
      return isHeard ? asListeners(proceed) : proceed();
    },
  );
  override<{ queryRunner: QueryRunner }, [string]>(prototype, 'broadcast', ({ queryRunner }, proceed, [event]) => {
    const own = channelOf(queryRunner);
    return event === 'BeforeQuery' && own.isHeard ? own.sender.announcer.awaited(proceed) : proceed();
  });
  for (const when of ['Before', 'After']) {
    override<{ queryRunner: QueryRunner }, QueryEvent>(
      prototype,
      `broadcast${when}QueryEvent`,
      ({ queryRunner }, proceed, event) => {
        const { isHeard, sender } = channelOf(queryRunner);
        return isHeard ? sender.announcer.make(when === 'After', event, proceed) : proceed();
      },
    );
  }
  // TypeORM rolls back a transaction whose start was refused, and counts that as one level less.
  override<{ queryRunner: { transactionDepth: number } }>(
    prototype,
    'broadcastBeforeTransactionStartEvent',
    ({ queryRunner }, proceed) => {
      queryRunner.transactionDepth = Math.max(queryRunner.transactionDepth, 0);
      return proceed();
    },
  );
  // Every driver announces a statement here, so one that went round a replaced query() can still be stopped.
  override<{ queryRunner: GuardedRunner }>(prototype, 'broadcastBeforeQueryEvent', ({ queryRunner }, proceed) => {
    if (queryRunner.query === query) return proceed();
    const { isCleared, silent } = stateOf(currentContext());
    if (!isCleared && !silent) throw hookDisplaced("a query runner's query()");
    return withState({ isCleared: false }, proceed);
  });
});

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
const channelOf = (runner: GuardedRunner): RunnerChannel => runner[CHANNEL] as RunnerChannel;

/** The context is read before the first await: after it, a driver's callback could be running in another request's. */
function callFor(source: Source, context: Context, sql: string): Call {
  const { origin, lookup } = context.purpose;
  return source.enter(context, lookup || origin ? 'read' : 'list', sql);
}

function query(this: GuardedRunner, sql: string, parameters: Parameters, structured?: boolean): Promise<unknown> {
  const own = channelOf(this);
  const { source, runner } = own;
  const context = currentContext();
  if (runner.isReleased) return own.run.call(runner, sql, parameters, structured as true);
  if (stateOf(context).silent) return own.runSilently(sql, parameters, structured);
  // A builder or a save that began without its hook is past saving. Raw statements need none of those.
  const displaced = source.restoreHooks();
  if (displaced && structured) return Promise.reject(hookDisplaced(displaced));
  const { lender } = context.purpose;
  const borrows =
    lender instanceof RunnerChannel &&
    lender.source === source &&
    lender.isConnected &&
    !own.isConnected &&
    !own.inTransaction;
  const call = callFor(source, context, sql);
  const result = call.runner.query({ sql, parameters, call, channel: borrows ? lender : own });
  return structured ? result : result.then(rawOf);
}

async function stream(
  this: GuardedRunner,
  sql: string,
  parameters?: unknown[],
  onEnd?: () => void,
  onError?: (error: unknown) => void,
): Promise<Readable> {
  const own = channelOf(this);
  const { source, runner } = own;
  const call = { ...callFor(source, currentContext(), sql), isStream: true };
  let opened: Readable | undefined;
  try {
    const { records } = await call.runner.stream({ sql, parameters, call, channel: own }, async (sending) => {
      const { facts } = sending.plan;
      const [text, values] = [finalText(sending), sending.parameters as unknown[]];
      opened = await own.inTurn(text, () => own.openStream.call(runner, text, values, onEnd, onError));
      if (!facts.isRead) opened.once('close', () => void own.settle(facts, true));
      return resultOf([]);
    });
    // An interceptor may have answered it.
    const rows = opened ?? Readable.from(records);
    if (!opened && onEnd) rows.once('end', onEnd);
    // A listener for 'data' must run as the caller, not as whoever opened the socket.
    rows.emit = AsyncResource.bind(rows.emit.bind(rows));
    return rows;
  } catch (error) {
    // The query builder releases its runner here and nowhere else.
    onError?.(error);
    throw error;
  }
}

function connect(this: GuardedRunner): Promise<unknown> {
  const own = channelOf(this);
  return own.connect(own.sender.isIdle);
}

function release(this: GuardedRunner): Promise<void> {
  const { sender, letGo, runner, queue } = channelOf(this);
  // Without the guard, a statement that was made before this call would be on its way by now.
  if (queue) return queue.then(() => release.call(this));
  return sender.release(() => letGo.call(runner));
}

/**
 * A runner is made for each statement, so it gets shared functions. V8 puts a closure that is assigned to a property
 * in the old generation, from where it would keep the whole statement alive.
 */
export function guardRunner(source: Source, runner: GuardedRunner): QueryRunner {
  if (runner[CHANNEL]) return runner;
  guardBroadcaster(runner.broadcaster);
  runner[CHANNEL] = new RunnerChannel(source, runner, query);
  runner.query = query as QueryRunner['query'];
  runner.stream = stream as QueryRunner['stream'];
  runner.connect = connect;
  runner.release = release;
  const schemaWork = runner as unknown as Record<string, unknown>;
  schemaWork.loadTables = loadTables;
  schemaWork.loadViews = loadViews;
  schemaWork.clearDatabase = clearDatabase;
  return runner;
}
