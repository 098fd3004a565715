import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { ClsServiceManager } from 'nestjs-cls';
import type { Rules } from './rules';

/** The rules that one call adds to its caller's. */
export class Frame {
  readonly rules: Rules;
  ended = false;

  constructor(
    readonly parent: Frame | undefined,
    readonly patch: Rules,
    /** Whether the patch is void once the call is over. Anything that loosens a guard must be. */
    readonly expires: boolean,
  ) {
    // Not a spread: on Node 20, one that is followed by more properties makes a new hidden class each time.
    this.rules = Object.assign({}, parent?.rules, patch);
  }

  end(): void {
    this.ended = this.expires;
  }
}

const frames = new AsyncLocalStorage<Frame>();
const cls = ClsServiceManager.getClsService<Record<symbol, Frame | undefined>>();
const REQUEST = Symbol('nestjs-data-guard');
const ROOT = new Frame(undefined, {}, false);
const noContext = new AsyncResource('nestjs-data-guard');

export function currentFrame(): Frame {
  return frames.getStore() ?? cls.get()?.[REQUEST] ?? ROOT;
}

function withoutEnded(frame: Frame | undefined): Rules {
  if (!frame) return {};
  return frame.ended ? withoutEnded(frame.parent) : { ...withoutEnded(frame.parent), ...frame.patch };
}

/** A timer or an unawaited promise keeps its frame after the call is over, so ended frames are left out. */
export function currentRules(): Rules {
  const innermost = currentFrame();
  for (let frame: Frame | undefined = innermost; frame; frame = frame.parent) {
    if (frame.ended) return withoutEnded(innermost);
  }
  return innermost.rules;
}

export function enter<T>(frame: Frame, work: () => T): T {
  return frames.run(frame, work);
}

/** For TypeORM's own work, which starts nothing that outlives it. */
export function within<T>(patch: Rules, work: () => T): T {
  return frames.run(new Frame(currentFrame(), patch, false), work);
}

/** For the library's own async work, whose rules end with it. */
export async function during<T>(patch: Rules, work: () => Promise<T>): Promise<T> {
  const frame = new Frame(currentFrame(), patch, true);
  try {
    return await frames.run(frame, work);
  } finally {
    frame.end();
  }
}

/**
 * Starts a request's context, in the host's CLS store or in a new one. The store reaches code that runs outside
 * Nest's interceptors; the frame keeps the request's own code right whatever happens to the store.
 */
export function enterRequest<T>(rules: Rules, isSameRequest: (other: Rules) => boolean, work: () => T): T {
  const frame = new Frame(undefined, rules, false);
  if (!cls.isActive()) return cls.runWith({ [REQUEST]: frame }, () => frames.run(frame, work));
  const store = cls.get();
  const earlier = store[REQUEST];
  // A store that several requests share can speak for none of them.
  store[REQUEST] = earlier && !isSameRequest(earlier.rules) ? ROOT : frame;
  return frames.run(frame, work);
}

/** A socket's callbacks keep the context that opened it, so sockets and timers are opened in none. */
export function detached<T>(work: () => T): T {
  return noContext.runInAsyncScope(work);
}
