import { Inject, Module, type NestModule } from '@nestjs/common';
import { type AbstractHttpAdapter, HttpAdapterHost } from '@nestjs/core';
import type { EventEmitter } from 'node:events';
import { openScope, type RequestScope } from '../context/frames';
import type { HttpRequest } from '../features/nest-hooks';
import { namedLike, wrap } from '../support/wrap';
import { markIncomingRequests, outerOf } from './incoming-requests';

/** The adapter's methods by which Nest adds a route. */
const VERBS = [
  ...['get', 'post', 'put', 'delete', 'patch', 'options', 'head', 'all', 'search', 'query'],
  ...['propfind', 'proppatch', 'mkcol', 'copy', 'move', 'lock', 'unlock'],
];

type RouteHandler = (this: unknown, request: object, response: object, ...rest: unknown[]) => unknown;

const scopes = new WeakMap<object, RequestScope>();
const pathsOfGets = new WeakMap<object, string[]>();

/** Node's own request or response, which Fastify wraps. */
export function rawOf<T = EventEmitter>(message: unknown): T | undefined {
  const raw = (message as { raw?: unknown } | undefined)?.raw;
  const emitter = typeof (raw as EventEmitter | undefined)?.emit === 'function' ? raw : message;
  return typeof (emitter as EventEmitter | undefined)?.emit === 'function' ? (emitter as T) : undefined;
}

export function scopeOf(request: object): RequestScope | undefined {
  return scopes.get(request);
}

export function routedGets(adapter: object | undefined): readonly string[] {
  return (adapter && pathsOfGets.get(adapter)) ?? [];
}

function withScope(handler: RouteHandler): RouteHandler {
  const inScope: RouteHandler = function (request, response, ...rest) {
    const outer = outerOf(rawOf(request) ?? request);
    const { method, route, routeOptions } = request as HttpRequest;
    const pattern = routeOptions?.url ?? route?.path;
    if (outer.who.incoming && typeof pattern === 'string') outer.who.incoming.route = `${method} ${pattern}`;
    return openScope(outer, (scope) => {
      scopes.set(request, scope);
      // A stream may outlast the handler, and go on working after its client has left.
      let running = 2;
      const raw = rawOf<EventEmitter & { closed?: boolean; writableEnded?: boolean }>(response);
      const done = (): void =>
        void (--running === 0 && !scope.hasFailed && raw?.writableEnded !== false && scope.end());
      if (raw && !raw.closed) raw.once('close', done);
      else done();
      const result = handler.call(this, request, response, ...rest);
      Promise.resolve(result).then(done, done);
      return result;
    });
  };
  // Fastify's adapter finds a route's version and options on its handler.
  return namedLike(handler, Object.assign(inScope, handler));
}

/**
 * Nest runs exception filters, and sends a StreamableFile, outside every interceptor. So each route gets a scope
 * around all of that. It opens after the middleware, where a callback may have lost the context or taken another's.
 */
function scopeRoutes(adapter: AbstractHttpAdapter): void {
  if (pathsOfGets.has(adapter)) return;
  const gets: string[] = [];
  pathsOfGets.set(adapter, gets);
  markIncomingRequests(adapter);
  for (const verb of VERBS) {
    wrap(adapter, verb, (_self, proceed, args) => {
      const [path, handler] = args;
      if (args.length !== 2 || typeof handler !== 'function') return proceed();
      if (verb === 'get') gets.push(String(path));
      args[1] = withScope(handler as RouteHandler);
      return proceed();
    });
  }
}

@Module({})
export class RouteScopeModule implements NestModule {
  constructor(@Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost) {}

  /** The one hook that Nest calls after the adapter is there, in a testing module too, and before it adds routes. */
  configure(): void {
    scopeRoutes(this.adapterHost.httpAdapter);
  }
}
