import { within } from '../context/frames';
import type { Call } from './call';
import type { Channel } from './channel';
import { refused } from './events';
import type { QueueSlot } from './queue-slot';

async function waitFor(slot: QueueSlot, call: Call, channel: Channel): Promise<void> {
  const signal = call.runner.signalForWaiting(call, slot.sql, channel);
  if (!signal) return slot.begun();
  const start = performance.now();
  try {
    await new Promise((resolve, reject) => {
      signal.onStop = reject;
      void slot.begun().then(resolve);
    });
  } finally {
    signal.end();
  }
  call.waitedMs = performance.now() - start;
}

/**
 * Takes the call's place on the channel before anything is awaited, runs the work when that has come, and reports a
 * refusal. The one promise that it adds is the one that the reporting needs.
 */
export function inQueue<T>(call: Call, channel: Channel, sql: string | undefined, work: () => Promise<T>): Promise<T> {
  let slot: QueueSlot | undefined;
  const pass = (value: T): T => (slot?.end(), value);
  const fail = (error: unknown): never => (slot?.end(), refused(call, error));
  try {
    slot = call.slot = channel.enqueue(call, sql);
    return (slot.hasBegun ? work() : waitFor(slot, call, channel).then(work)).then(pass, fail);
  } catch (error) {
    return Promise.resolve(error).then(fail);
  }
}

/** For what TypeORM would send at once and the guard makes several steps of: all its statements share one slot. */
export function inOneSlot<T>(given: Call, channel: Channel, work: (call: Call) => Promise<T>): Promise<T> {
  const call = { ...given };
  return inQueue(call, channel, undefined, () => within({ purpose: { slot: call.slot } }, () => work(call)));
}
