import { AsyncResource } from 'node:async_hooks';
import { isObservable, Observable } from 'rxjs';
import { currentFrame, enter, Frame } from './frames';
import type { Rules } from './rules';

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

/** Code that runs later gets a frame of its own, under whoever asks for it if that is anyone. */
function reopen(frame: Frame): Frame {
  const asker = currentFrame();
  return new Frame(asker.rules.principal ? asker : frame.parent, frame.patch, frame.expires);
}

function followObservable(source: Observable<unknown>, called: Frame): Observable<unknown> {
  return new Observable((subscriber) => {
    const frame = reopen(called);
    // What the subscriber does with a value is not part of the call.
    const outside = new AsyncResource('nestjs-data-guard');
    subscriber.add(() => frame.end());
    return enter(frame, () =>
      source.subscribe({
        next: (value) => outside.runInAsyncScope(() => subscriber.next(value)),
        error: (error) => outside.runInAsyncScope(() => subscriber.error(error)),
        complete: () => outside.runInAsyncScope(() => subscriber.complete()),
      }),
    );
  });
}

async function* followGenerator(source: AsyncGenerator<unknown>, called: Frame): AsyncGenerator<unknown> {
  const frame = reopen(called);
  const steps: AsyncIterableIterator<unknown> = {
    next: (...value) => enter(frame, () => source.next(...value)),
    return: (value) => enter(frame, () => source.return(value)),
    throw: (error) => enter(frame, () => source.throw(error)),
    [Symbol.asyncIterator]: () => steps,
  };
  try {
    return (yield* steps) as unknown;
  } finally {
    frame.end();
  }
}

function settle(value: unknown, frame: Frame): unknown {
  frame.end();
  if (isObservable(value)) return followObservable(value, frame);
  const isGenerator = Object.prototype.toString.call(value) === '[object AsyncGenerator]';
  return isGenerator ? followGenerator(value as AsyncGenerator<unknown>, frame) : value;
}

/** Runs the application's code under more rules, following a promise, an Observable or an async generator to its end. */
export function withRules<T>(patch: Rules, expires: boolean, work: () => T): T {
  const frame = new Frame(currentFrame(), patch, expires);
  const fail = (error: unknown): never => {
    frame.end();
    throw error;
  };
  try {
    return enter(frame, () => {
      const result = work();
      return isThenable(result) ? result.then((value) => settle(value, frame), fail) : settle(result, frame);
    }) as T;
  } catch (error) {
    return fail(error);
  }
}
