import { Inject, Module, type NestModule } from '@nestjs/common';
import { type AbstractHttpAdapter, HttpAdapterHost } from '@nestjs/core';
import { openScope } from '../context/frames';
import type { HttpRequest } from '../features/nest-hooks';
import { namedLike, wrap } from '../support/wrap';
import { markIncomingRequests, newRecord, recordOf } from './incoming-requests';

/** The adapter's methods by which Nest adds a route. */
const VERBS = [
  ...['get', 'post', 'put', 'delete', 'patch', 'options', 'head', 'all', 'search', 'query'],
  ...['propfind', 'proppatch', 'mkcol', 'copy', 'move', 'lock', 'unlock'],
];

type RouteHandler = (this: unknown, request: object, response: object, ...rest: unknown[]) => unknown;

const pathsOfGets = new WeakMap<object, string[]>();

export function routedGets(adapter: object | undefined): readonly string[] {
  return (adapter && pathsOfGets.get(adapter)) ?? [];
}

export function patternOf({ route, routeOptions }: HttpRequest): string | undefined {
  const pattern = routeOptions?.url ?? route?.path;
  return typeof pattern === 'string' ? pattern : undefined;
}

function withScope(handler: RouteHandler): RouteHandler {
  let pattern: string | undefined;
  const inScope: RouteHandler = function (request, response, ...rest) {
    const record = recordOf(request) ?? newRecord(request);
    record.answerWith(response);
    record.pattern = pattern ??= patternOf(request);
    if (pattern !== undefined) record.incoming.route = `${(request as HttpRequest).method} ${pattern}`;
    return openScope(record.outer, (scope) => {
      record.scope = scope;
      // A stream may outlast the handler, and go on working after its client has left.
      const raw = record.response;
      let [isHandled, isClosed] = [false, !raw || raw.closed];
      const end = (): void =>
        void (isHandled && isClosed && !scope.hasFailed && raw?.writableEnded !== false && scope.end());
      const handled = (): void => ((isHandled = true), end());
      // Not once(): under Express, taking a listener off is slow.
      if (!isClosed) raw?.on('close', () => ((isClosed = true), end()));
      const result = handler.call(this, request, response, ...rest);
      Promise.resolve(result).then(handled, handled);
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
