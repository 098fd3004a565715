import { ClsServiceManager } from 'nestjs-cls';
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { isThenable } from '../support/async';
import type { Context, IncomingRequest, Patch, Purpose, Rules, Who } from './context';

const NOTHING = {};

/** No part is ever changed, so a copy is made only where two have something to say. */
function laidOver<T extends object>(part: T, patch: T | undefined): T {
  for (const key in patch) {
    // Not a spread: on Node 20, one that is followed by more properties makes a new hidden class each time.
    if (patch[key] !== part[key]) return part === NOTHING ? patch : Object.assign({}, part, patch);
  }
  return part;
}

/** What one call adds to its caller's context. */
export class Frame implements Context {
  readonly who: Who;
  readonly rules: Rules;
  readonly purpose: Purpose;
  ended = false;

  constructor(
    readonly parent: Frame | undefined,
    readonly patch: Patch,
    /** Whether the patch is void once the call is over. Anything that loosens a guard must be. */
    readonly expires: boolean,
  ) {
    this.who = laidOver(parent?.who ?? NOTHING, patch.who);
    this.rules = laidOver(parent?.rules ?? NOTHING, patch.adding?.(parent?.rules ?? NOTHING) ?? patch.rules);
    this.purpose = laidOver(parent?.purpose ?? NOTHING, patch.purpose);
  }

  end(): void {
    this.ended = this.expires;
  }
}

/** The first frame of a request, in place of whatever its socket was opened in. */
class IncomingFrame extends Frame {}

/**
 * Lies around all of one request, and is opened before anyone knows whose it is. Code that runs outside Nest's
 * interceptors gets the request's frame from here, for as long as the request lasts.
 */
export class RequestScope {
  frame?: Frame;
  /** Nest does not wait for an exception filter, so the end of a request that has failed cannot be told. */
  hasFailed = false;
  private isOver = false;

  constructor(
    /** As from a `runAs()` in middleware. */
    readonly outer: Frame,
  ) {}

  fill(frame: Frame): void {
    if (!this.isOver) this.frame = frame;
  }

  end(): void {
    this.isOver = true;
    this.frame = undefined;
  }
}

/** A request's frame in a CLS store, which `enterWith` can leave on a socket for the next request to find. */
export interface Deposit {
  readonly frame: Frame;
  readonly isOver: () => boolean;
  /** The frame that the middleware has left. */
  readonly outer?: Frame;
}

const frames = new AsyncLocalStorage<Frame | RequestScope>();
const cls = ClsServiceManager.getClsService<Record<symbol, Deposit | undefined>>();
const REQUEST = Symbol('nestjs-data-guard');
const ROOT = new Frame(undefined, {}, false);
/** The application's callbacks may be called in the middle of the ORM's own work. */
const APPLICATION: Purpose = {
  origin: undefined,
  lookup: false,
  isBuiltWrite: false,
  mayBeUpkeep: false,
  callSite: undefined,
  isPart: false,
  isSubscriber: false,
  now: undefined,
};
const NEVER = (): boolean => false;
const SHARED: Deposit = { frame: ROOT, isOver: NEVER };
const noContext = new AsyncResource('nestjs-data-guard');

export function currentFrame(): Frame {
  const held = frames.getStore();
  if (held instanceof RequestScope) return held.frame ?? held.outer;
  if (held && (held.who.request || !held.who.incoming)) return held;
  const deposit = cls.get()?.[REQUEST];
  // The request's own principal has taken the place of its middleware's.
  const isBehind = !held || held instanceof IncomingFrame || held === deposit?.outer;
  return isBehind && deposit && !deposit.isOver() ? deposit.frame : (held ?? ROOT);
}

function withoutEnded(frame: Frame | undefined): Frame {
  if (!frame) return ROOT;
  return frame.ended ? withoutEnded(frame.parent) : new Frame(withoutEnded(frame.parent), frame.patch, false);
}

/** A timer or an unawaited promise keeps its frame after the call is over, so ended frames are left out. */
export function currentContext(): Context {
  const innermost = currentFrame();
  for (let frame: Frame | undefined = innermost; frame; frame = frame.parent) {
    if (frame.ended) return withoutEnded(innermost);
  }
  return innermost;
}

export function enter<T>(frame: Frame, work: () => T): T {
  return frames.run(frame, work);
}

/** For TypeORM's own work. What it calls of the application's must go through `asApplication`. */
export function within<T>(patch: Patch, work: () => T): T {
  return frames.run(new Frame(currentFrame(), patch, false), work);
}

/** For the rest of one of TypeORM's async functions, from a hook that it calls after its first `await`. */
export function goOnWith(patch: Patch): void {
  frames.enterWith(new Frame(currentFrame(), patch, false));
}

/** Runs work in a frame that ends with it, or with its promise. */
function lasting<T>(frame: Frame, work: () => T): T {
  let result: T | undefined;
  try {
    result = frames.run(frame, work);
    return isThenable(result) ? (Promise.resolve(result).finally(() => frame.end()) as T) : result;
  } finally {
    if (!isThenable(result)) frame.end();
  }
}

/** For the library's own async work, whose rules end with it. */
export function during<T>(patch: Patch, work: () => T): T {
  return lasting(new Frame(currentFrame(), patch, true), work);
}

/**
 * Runs a callback of the application's. The patch ends with it. Work that it leaves for later is no part of the ORM's,
 * and has no more than `beyond`.
 */
export function asApplication<T>(patch: Patch, work: () => T, { rules, purpose }: Patch = NOTHING): T {
  const later = new Frame(currentFrame(), { rules, purpose: laidOver(APPLICATION, purpose) }, false);
  return lasting(new Frame(later, patch, true), work);
}

export function enterIncoming<T>(incoming: IncomingRequest, work: () => T): T {
  return frames.run(new IncomingFrame(undefined, { who: { incoming, task: incoming } }, false), work);
}

/** The frame that a request's middleware has left it in. Another request's gets here only by a callback's mistake. */
export function outerFrameOf(incoming: IncomingRequest): Frame | undefined {
  const held = frames.getStore();
  const frame = held instanceof RequestScope ? held.outer : held;
  return frame && !frame.who.request && frame.who.incoming === incoming ? frame : undefined;
}

export function openScope<T>(outer: Frame, work: (scope: RequestScope) => T): T {
  const scope = new RequestScope(outer);
  return frames.run(scope, work, scope);
}

/**
 * Runs a request's handler in its frame. `isOver` lets the host's CLS store hold the frame too, for code that has only
 * that store to go by, such as GraphQL's field resolvers. If the host has no store, the request gets a new one.
 */
export function enterRequest<T>(
  frame: Frame,
  scope: RequestScope | undefined,
  isOver: Deposit['isOver'] | undefined,
  work: () => T,
): T {
  const held = frames.getStore();
  // A callback has carried this request into another's scope, which from now on can speak for neither.
  if (scope && held instanceof RequestScope && held !== scope) held.end();
  scope?.fill(frame);
  if (!cls.isActive()) return cls.runWith({ [REQUEST]: { frame, isOver: NEVER } }, () => frames.run(frame, work));
  const store = cls.get();
  const earlier = store[REQUEST];
  const isShared = earlier && earlier.frame.who.request?.token !== frame.who.request?.token;
  // A store that several requests share can speak for none of them.
  store[REQUEST] =
    isShared || !isOver
      ? SHARED
      : { frame, isOver, outer: earlier?.outer ?? (held instanceof Frame ? held : undefined) };
  return frames.run(frame, work);
}

/** A socket's callbacks keep the context that opened it, so it is opened as no one. Others' contexts stay. */
export function anonymously<T>(work: () => T): T {
  return frames.run(ROOT, work);
}

/** For the library's own work in the background, which is part of no request and of no trace. */
export function detached<T>(work: () => T): T {
  return noContext.runInAsyncScope(work);
}
