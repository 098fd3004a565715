import type { EventEmitter } from 'node:events';
import type { Arrival } from '../context/context';
import { arrive, currentFrame, Frame, outerFrameOf } from '../context/frames';

const arrivals = new WeakMap<object, Arrival>();
/** Those of a `runAs()` around an application's start, which every socket of its own servers inherits. */
const startUpPrincipals = new WeakSet<object>();

/** Marks each request's context, so that a `runAs()` in its middleware can be told from any other. */
export function markArrivals(server: EventEmitter | undefined): void {
  const { principal } = currentFrame().who;
  if (principal) startUpPrincipals.add(principal);
  if (typeof server?.emit !== 'function') return;
  const own = Object.hasOwn(server, 'emit') ? server.emit.bind(server) : undefined;
  // Tracing may patch the prototype later.
  const emit: EventEmitter['emit'] = (...args) =>
    own ? own(...args) : (Object.getPrototypeOf(server) as EventEmitter).emit.apply(server, args);
  server.emit = (event, ...args: [request: object]) => {
    if (event !== 'request') return emit(event, ...args);
    const arrival: Arrival = { route: undefined };
    arrivals.set(args[0], arrival);
    return arrive(arrival, () => emit(event, ...args));
  };
}

/** What the middleware of this request, and of no other, has set. It takes Node's own request. */
export function outerOf(request: object): Frame {
  const arrival = arrivals.get(request);
  const frame = outerFrameOf(arrival);
  const isOwn = frame && !(frame.who.principal && startUpPrincipals.has(frame.who.principal));
  // One that came by another server, or was injected, is marked only now.
  if (isOwn && arrival) return frame;
  return new Frame(isOwn ? frame : undefined, { who: { arrival: arrival ?? {} } }, false);
}
