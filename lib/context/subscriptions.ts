import { Subscriber, type TeardownLogic } from 'rxjs';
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
function follow(teardown: unknown, outer: Frame): void {
  const link = teardown as Partial<Link> | undefined;
  if (typeof link?.next !== 'function' || typeof link.add !== 'function' || link[FRAME]) return;
  // A later interceptor may have subscribed it under a `runAs()` of its own.
  const frame = currentFrame();
  Object.assign(link, { [FRAME]: frame.who.principal ? frame : outer, add }, STEPS);
}

function add(this: Link, teardown: unknown): void {
  follow(teardown, this[FRAME] as Frame);
  inherited(this, 'add').call(this, teardown);
}

/**
 * A Subject calls its subscribers' operators as whoever publishes. Those that feed this subscriber run in its frame
 * instead. Without a principal of its own, they go on to work as the publisher.
 */
export class SubscriberIn extends Subscriber<unknown> {
  readonly [FRAME]: Frame;

  constructor(
    frame: Frame,
    destination: Subscriber<unknown>,
    /** Gives the error to pass on. */
    private readonly translate?: (error: unknown) => unknown,
  ) {
    super(destination);
    this[FRAME] = frame;
  }

  override add(teardown: TeardownLogic): void {
    if (this[FRAME].who.principal) follow(teardown, this[FRAME]);
    super.add(teardown);
  }

  protected override _error(error: unknown): void {
    super._error(this.translate ? this.translate(error) : error);
  }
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
