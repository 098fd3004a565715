import type { AbstractHttpAdapter } from '@nestjs/core';
import type { Arrival } from '../context/context';
import { arrive, Frame, outerFrameOf } from '../context/frames';

type Method = (this: unknown, ...args: unknown[]) => unknown;

const arrivals = new WeakMap<object, Arrival>();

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

function arriving(proceed: () => unknown, [request]: unknown[]): unknown {
  if (arrivals.has(request as object)) return proceed();
  const arrival: Arrival = { route: undefined };
  arrivals.set(request as object, arrival);
  return arrive(arrival, proceed);
}

/** Marks each request's context, so that a `runAs()` in its middleware can be told from any other. */
export function markArrivals(adapter: AbstractHttpAdapter): void {
  const instance = adapter.getInstance<unknown>();
  // Express has one way in, whichever server has taken the request.
  if (wrap(instance, 'handle', arriving)) return;
  wrap(adapter.getHttpServer(), 'emit', (proceed, [event, request]) =>
    event === 'request' ? arriving(proceed, [request]) : proceed(),
  );
  // Fastify's inject() gives a chain, which makes its request later.
  wrap(instance, 'inject', (proceed) => {
    const chain = proceed();
    wrap(chain, 'dispatch', arriving);
    return chain;
  });
}

/** What the middleware of this request, and of no other, has set. It takes Node's own request. */
export function outerOf(request: object): Frame {
  const arrival = arrivals.get(request);
  const own = arrival && outerFrameOf(arrival);
  if (own) return own;
  const marked = arrival ?? {};
  return new Frame(undefined, { who: { arrival: marked, unit: marked } }, false);
}
