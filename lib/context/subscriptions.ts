import { Observable, type Subscriber } from 'rxjs';
import { currentFrame, enter, type Frame } from './frames';

const FRAME = Symbol('nestjs-data-guard');

type Link = Subscriber<unknown> & { [FRAME]?: Frame };
type Step = (this: Link, value?: unknown) => void;

const inherited = (link: Link, name: string): Step => (Object.getPrototypeOf(link) as Record<string, Step>)[name];

function stepInFrame(name: string): Step {
  return function (value) {
    const [frame, step] = [this[FRAME] as Frame, inherited(this, name)];
    return currentFrame() === frame ? step.call(this, value) : enter(frame, () => step.call(this, value));
  };
}

const STEPS = { next: stepInFrame('next'), error: stepInFrame('error'), complete: stepInFrame('complete') };

/** Each operator adds its subscriber to the one that it feeds. What `share()` has upstream is added to no one's. */
function add(this: Link, teardown: unknown): void {
  const link = teardown as Partial<Link> | undefined;
  if (typeof link?.next === 'function' && typeof link.add === 'function' && !link[FRAME]) {
    // A later interceptor may have subscribed it under a `runAs()` of its own.
    const frame = currentFrame();
    Object.assign(following(link as Link, frame.who.principal ? frame : (this[FRAME] as Frame)), STEPS);
  }
  inherited(this, 'add').call(this, teardown);
}

function following(link: Link, frame: Frame): Link {
  link[FRAME] = frame;
  link.add = add;
  return link;
}

/**
 * A Subject calls its subscribers' operators as whoever publishes. This runs those of one subscription in its own
 * frame. Without a principal of its own, it goes on to work as the publisher.
 */
export function subscribedIn<T>(frame: Frame, source: Observable<T>): Observable<T> {
  if (!frame.who.principal) return source;
  return new Observable((subscriber) => source.subscribe(following(subscriber, frame)));
}

export const isAsyncIterable = (value: unknown): value is AsyncIterable<unknown> =>
  typeof (value as Partial<AsyncIterable<unknown>> | undefined)?.[Symbol.asyncIterator] === 'function';

/** Its iterator, with each step in the frame. Unlike a generator, that can be ended while a step is waiting. */
export function iteratedIn(frame: Frame, iterable: AsyncIterable<unknown>): AsyncIterableIterator<unknown> {
  const source = enter(frame, () => iterable[Symbol.asyncIterator]());
  const steps: AsyncIterableIterator<unknown> = {
    next: (...value) => enter(frame, () => source.next(...value)),
    return:
      source.return && ((value) => enter(frame, () => source.return?.(value) as Promise<IteratorResult<unknown>>)),
    throw: source.throw && ((error) => enter(frame, () => source.throw?.(error) as Promise<IteratorResult<unknown>>)),
    [Symbol.asyncIterator]: () => steps,
  };
  return steps;
}
