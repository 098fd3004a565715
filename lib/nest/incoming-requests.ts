import type { AbstractHttpAdapter } from '@nestjs/core';
import type { IncomingRequest } from '../context/context';
import { enterIncoming, Frame, outerFrameOf } from '../context/frames';

type Method = (this: unknown, ...args: unknown[]) => unknown;

const byRequest = new WeakMap<object, IncomingRequest>();

function wrap(target: unknown, name: string, around: (proceed: () => unknown, args: unknown[]) => unknown): boolean {
  const methods = target as Record<string, Method | undefined> | undefined;
  if (typeof methods?.[name] !== 'function') return false;
  const own = Object.hasOwn(methods, name) ? methods[name] : undefined;
  methods[name] = function (...args) {
    // Tracing may patch the prototype later.
    return around(
      () => (own ?? (Object.getPrototypeOf(methods) as Record<string, Method>)[name]).apply(this, args),
      args,
    );
  };
  return true;
}

function asIncoming(proceed: () => unknown, [request]: unknown[]): unknown {
  if (byRequest.has(request as object)) return proceed();
  const incoming: IncomingRequest = { route: undefined };
  byRequest.set(request as object, incoming);
  return enterIncoming(incoming, proceed);
}

/** Marks each request's context, so that a `runAs()` in its middleware can be told from any other. */
export function markIncomingRequests(adapter: AbstractHttpAdapter): void {
  const instance = adapter.getInstance<unknown>();
  // Express has one way in, whichever server has taken the request.
  if (wrap(instance, 'handle', asIncoming)) return;
  wrap(adapter.getHttpServer(), 'emit', (proceed, [event, request]) =>
    event === 'request' ? asIncoming(proceed, [request]) : proceed(),
  );
  // Fastify's inject() gives a chain, which makes its request later.
  wrap(instance, 'inject', (proceed) => {
    const chain = proceed();
    wrap(chain, 'dispatch', asIncoming);
    return chain;
  });
}

/** What the middleware of this request, and of no other, has set. It takes Node's own request. */
export function outerOf(request: object): Frame {
  const incoming = byRequest.get(request);
  const own = incoming && outerFrameOf(incoming);
  if (own) return own;
  const marked = incoming ?? {};
  return new Frame(undefined, { who: { incoming: marked, task: marked } }, false);
}
