import { StreamableFile } from '@nestjs/common';
import { AsyncResource } from 'node:async_hooks';
import { Duplex, Readable } from 'node:stream';
import { isObservable, Observable } from 'rxjs';
import { isThenable } from '../support/async';
import type { Patch } from './context';
import { currentFrame, enter, Frame } from './frames';
import { isAsyncIterable, iteratedIn, SubscriberIn } from './subscriptions';

/** Code that runs later gets a frame of its own, under whoever asks for it if that is anyone. */
function reopen(frame: Frame): Frame {
  const asker = currentFrame();
  return new Frame(asker.who.principal ? asker : frame.parent, frame.patch, frame.expires);
}

function followObservable(source: Observable<unknown>, called: Frame): Observable<unknown> {
  return new Observable((subscriber) => {
    const frame = reopen(called);
    // What the subscriber does with a value is not part of the call.
    const outside = new AsyncResource('nestjs-data-guard');
    subscriber.add(() => frame.end());
    const followed = new Observable((inner) => source.subscribe(new SubscriberIn(frame, inner)));
    return enter(frame, () =>
      followed.subscribe({
        next: (value) => outside.runInAsyncScope(() => subscriber.next(value)),
        error: (error) => outside.runInAsyncScope(() => subscriber.error(error)),
        complete: () => outside.runInAsyncScope(() => subscriber.complete()),
      }),
    );
  });
}

async function* followGenerator(source: AsyncGenerator<unknown>, called: Frame): AsyncGenerator<unknown> {
  const frame = reopen(called);
  try {
    return (yield* iteratedIn(frame, source)) as unknown;
  } finally {
    frame.end();
  }
}

/** For each stream that is followed, the frame of whoever last asked it for more. */
const readers = new WeakMap<Readable, { frame?: Frame; isReading: boolean }>();

function readerOf(stream: Readable): NonNullable<ReturnType<typeof readers.get>> {
  const known = readers.get(stream);
  if (known) return known;
  const reader: ReturnType<typeof readerOf> = { isReading: false };
  const [push, emit] = [stream.push.bind(stream), stream.emit.bind(stream)];
  // What the reader does with a chunk or an error is not part of the call. `drain` wakes the call's own source.
  const asReader = <T>(work: () => T): T => (reader.frame ? enter(reader.frame, work) : work());
  stream.push = (...chunk) => asReader(() => push(...chunk));
  stream.emit = (event: string, ...args: unknown[]) =>
    event === 'drain' ? emit(event, ...args) : asReader(() => emit(event, ...args));
  readers.set(stream, reader);
  return reader;
}

/** A stream makes its data when it is read, which is after the method that returned it is over. */
function followStream(stream: Readable, called: Frame): void {
  if (stream.readableDidRead || stream.readableFlowing !== null) return;
  // Reading a transform wakes what is piped into it. Unless the call has piped that, it is the caller's code.
  if (stream instanceof Duplex && stream.listenerCount('unpipe') === 0) return;
  const reader = readerOf(stream);
  const read = stream._read.bind(stream);
  let frame: Frame | undefined;
  stream.once('close', () => frame?.end());
  stream._read = (size) => {
    const { isReading } = reader;
    if (!isReading) Object.assign(reader, { frame: currentFrame(), isReading: true });
    try {
      enter((frame ??= reopen(called)), () => read(size));
    } finally {
      reader.isReading = isReading;
    }
  };
}

function settle(value: unknown, frame: Frame): unknown {
  frame.end();
  if (typeof value !== 'object' || Array.isArray(value)) return value;
  if (isObservable(value)) return followObservable(value, frame);
  const stream: unknown = value instanceof StreamableFile ? value.getStream() : value;
  if (stream instanceof Readable) followStream(stream, frame);
  const isGenerator = Object.prototype.toString.call(value) === '[object AsyncGenerator]';
  if (isGenerator) return followGenerator(value as AsyncGenerator<unknown>, frame);
  // Elsewhere the caller may want more of such an object than its iterator.
  const isEvents = frame.who.request?.isSubscription && !(value instanceof Readable) && isAsyncIterable(value);
  return isEvents ? iteratedIn(new Frame(frame.parent, frame.patch, false), value) : value;
}

/** Runs the application's code under more rules, following a promise, an Observable, a stream or an async generator to its end. */
export function withRules<T>(patch: Patch, expires: boolean, work: () => T): T {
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
