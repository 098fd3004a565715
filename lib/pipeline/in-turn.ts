import { within } from '../context/frames';
import type { Call } from './call';
import type { Channel } from './channel';
import { refused } from './events';
import type { Turn } from './turn';

async function waitFor(turn: Turn, call: Call, channel: Channel): Promise<void> {
  const watch = call.runner.watchWaiting(call, turn.sql, channel);
  if (!watch) return turn.begun();
  const start = performance.now();
  try {
    await new Promise((resolve, reject) => {
      watch.onStop = reject;
      void turn.begun().then(resolve);
    });
  } finally {
    watch.end();
  }
  call.waitedMs = performance.now() - start;
}

/**
 * Takes the call's place on the channel before anything is awaited, runs the work when that has come, and reports a
 * refusal. The one promise that it adds is the one that the reporting needs.
 */
export function inTurn<T>(call: Call, channel: Channel, sql: string | undefined, work: () => Promise<T>): Promise<T> {
  let turn: Turn | undefined;
  const pass = (value: T): T => (turn?.end(), value);
  const fail = (error: unknown): never => (turn?.end(), refused(call, error));
  try {
    turn = call.turn = channel.takeTurn(call, sql);
    return (turn.hasBegun ? work() : waitFor(turn, call, channel).then(work)).then(pass, fail);
  } catch (error) {
    return Promise.resolve(error).then(fail);
  }
}

/** For what TypeORM would send at once and the guard makes several steps of: all its statements share one turn. */
export function inOneTurn<T>(given: Call, channel: Channel, work: (call: Call) => Promise<T>): Promise<T> {
  const call = { ...given };
  return inTurn(call, channel, undefined, () => within({ purpose: { turn: call.turn } }, () => work(call)));
}
