import type { QueryRunner } from 'typeorm';
import { type CallSite, type Patch, RULES_FOR } from '../../context/context';
import { asApplication, currentContext } from '../../context/frames';
import { hookDisplaced, override, subclasser, wrap } from '../../support/wrap';
import type { QueryEvent } from '../connection/query-events';
import { type Broadcaster, isHeard, namesOf, skipIfUnheard } from '../shortcuts/unheard-events';
import { channelOf, type GuardedRunner } from '../source';
import { type OrmState, stateOf } from '../state';
import type { RunnerChannel } from './runner-channel';

/** Where TypeORM collects the promises of the listeners that it calls. */
export interface ListenerResults {
  readonly promises: Promise<unknown>[];
}

class TransactionOfSave {
  readonly hasFailed = false;

  constructor(
    readonly channel: RunnerChannel,
    private readonly transaction: object,
    readonly callSite: CallSite | undefined,
  ) {}

  get isOpen(): boolean {
    return this.channel.transaction === this.transaction;
  }
}

/** For the listeners that a save calls while it has a transaction open: which connection they should use. */
export function transactionOfSave(channel: RunnerChannel): OrmState {
  const { save, transactions = [], callSite } = stateOf(currentContext());
  const { transaction } = channel;
  if (!save || !transaction) return {};
  const outer = transactions.filter(({ isOpen }) => isOpen);
  if (outer.some((each) => each.channel === channel)) return {};
  return { transactions: [...outer, new TransactionOfSave(channel, transaction, callSite)] };
}

/**
 * Calls listeners or subscribers. While they run they are part of what TypeORM is doing, with the patch and a time of
 * their own. What they leave for later is the application's, with no more than `beyond`.
 */
export function callListeners(results: ListenerResults, patch: Patch, beyond: OrmState, call: () => unknown): void {
  const current = stateOf(currentContext());
  // Not spreads, which are slow on Node 20 when more properties follow.
  const timed: OrmState = Object.assign({}, current, { now: undefined, eventTime: current.now });
  const purpose: OrmState = Object.assign(timed, patch.purpose, beyond);
  const known = results.promises.length;
  const work = (): unknown => {
    call();
    return results.promises.length > known && Promise.allSettled(results.promises.slice(known));
  };
  asApplication({ purpose }, work, { rules: patch.rules, purpose: beyond });
}

/** Listeners and subscribers are the application's code, though TypeORM calls them in the middle of its own work. */
function asListeners(runner: QueryRunner, results: ListenerResults, proceed: () => unknown): unknown {
  const { origin, callSite } = currentContext().purpose;
  if (!origin && !callSite) return proceed();
  const purpose = {
    origin: undefined,
    lookup: false,
    isPart: false,
    callSite: callSite && Object.assign({}, callSite, { isInterrupted: true }),
  };
  return callListeners(
    results,
    { rules: origin && RULES_FOR.callback, purpose },
    transactionOfSave(channelOf(runner)),
    proceed,
  );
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

/** Moves a runner's broadcaster to a subclass that calls the application's listeners as the application. */
export const guardBroadcaster = subclasser((prototype) => {
  for (const event of [...ENTITY_EVENTS, 'Load']) {
    const names = namesOf(event);
    override(prototype as Broadcaster, (base) => ({
      [names.broadcast](...args: Parameters<Broadcaster['broadcastLoadEvent']>) {
        const proceed = (): unknown => base[names.broadcast].apply(this, args);
        const { queryRunner } = this;
        return isHeard(channelOf(queryRunner).source, names, args[1])
          ? asListeners(queryRunner, args[0], proceed)
          : proceed();
      },
    }));
  }
  override(prototype as Broadcaster, (base) => ({
    broadcast(...args) {
      const counting = this.queryRunner as unknown as { transactionDepth: number };
      // TypeORM rolls back a transaction whose start was refused, and counts that as one level less.
      if (args[0] === 'BeforeTransactionStart') counting.transactionDepth = Math.max(counting.transactionDepth, 0);
      return skipIfUnheard(base, this.queryRunner, args) ?? base.broadcast.apply(this, args);
    },
  }));
  wrap<{ queryRunner: GuardedRunner }>(prototype, 'broadcastBeforeQueryEvent', ({ queryRunner }, proceed) => {
    const { sender, queue, isDisplaced } = channelOf(queryRunner);
    if (sender.isEmitting()) return proceed();
    // Every driver announces a statement here, so one that went round a replaced query() can still be stopped.
    const { isCleared, silent } = isDisplaced ? stateOf(currentContext()) : { isCleared: true, silent: false };
    if (!isCleared && !silent) throw hookDisplaced("a query runner's query()");
    return queue.isInExchange ? undefined : proceed();
  });
  wrap<{ queryRunner: GuardedRunner }, QueryEvent>(
    prototype,
    'broadcastAfterQueryEvent',
    ({ queryRunner }, proceed, event) => {
      const { sender, queue } = channelOf(queryRunner);
      return sender.isEmitting() || !queue.isInExchange ? proceed() : sender.keepOutcome(event);
    },
  );
});
