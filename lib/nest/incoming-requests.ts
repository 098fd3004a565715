import type { AbstractHttpAdapter } from '@nestjs/core';
import type { IncomingRequest } from '../context/context';
import { enterIncoming, Frame, outerFrameOf } from '../context/frames';
import { wrap } from '../support/wrap';

const byRequest = new WeakMap<object, IncomingRequest>();

function asIncoming(_self: unknown, proceed: () => unknown, [request]: unknown[]): unknown {
  if (byRequest.has(request as object)) return proceed();
  const incoming: IncomingRequest = { route: undefined };
  byRequest.set(request as object, incoming);
  return enterIncoming(incoming, proceed);
}

/** Marks each request's context, so that a `runAs()` in its middleware can be told from any other. */
export function markIncomingRequests(adapter: AbstractHttpAdapter): void {
  const instance = adapter.getInstance<{ handle?: unknown }>();
  // Express has one way in, whichever server has taken the request.
  if (instance.handle) return void wrap(instance, 'handle', asIncoming);
  wrap(adapter.getHttpServer() as object, 'emit', (server, proceed, [event, request]) =>
    event === 'request' ? asIncoming(server, proceed, [request]) : proceed(),
  );
  // Fastify's inject() gives a chain, which makes its request later.
  wrap(instance, 'inject', (_self, proceed) => {
    const chain = proceed() as object | undefined;
    if (chain) wrap(chain, 'dispatch', asIncoming);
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
