import { APPLICATION, type Patch } from '../../context/context';
import { callbackFrame, currentContext, enter } from '../../context/frames';
import { type OrmState, stateOf } from '../state';

/** Where TypeORM collects the promises of the listeners that it calls. */
export interface ListenerResults {
  readonly promises: Promise<unknown>[];
}

export interface Held {
  readonly pool: object;
  /** Tells one open transaction from the next. */
  readonly transaction: object | undefined;
}

/** For the listeners that a save calls while it has a transaction open: which connection they should use. */
export function transactionOfSave(channel: Held): OrmState {
  const { save, transactions = [], callSite } = stateOf(currentContext());
  const { transaction } = channel;
  if (!save || !transaction) return {};
  const outer = transactions.filter(({ isOpen }) => isOpen);
  if (outer.some((each) => each.channel === channel)) return {};
  const own = {
    channel,
    get isOpen() {
      return channel.transaction === transaction;
    },
    hasFailed: false,
    callSite,
  };
  return { transactions: [...outer, own] };
}

/**
 * Calls listeners or subscribers. While they run they are part of what TypeORM is doing, with the patch and a time of
 * their own. What they leave for later is the application's, with no more than `beyond`.
 */
export function callingBack(results: ListenerResults, patch: Patch, beyond: OrmState, call: () => unknown): unknown {
  const current = stateOf(currentContext());
  const purpose: OrmState = { ...current, now: undefined, eventTime: current.now, ...patch.purpose, ...beyond };
  const frame = callbackFrame({ purpose }, { rules: patch.rules, purpose: Object.assign({}, APPLICATION, beyond) });
  const known = results.promises.length;
  try {
    return enter(frame, call);
  } finally {
    if (results.promises.length === known) frame.end();
    else void Promise.allSettled(results.promises.slice(known)).then(() => frame.end());
  }
}
