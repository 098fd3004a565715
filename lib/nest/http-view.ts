import type { ExecutionContext } from '@nestjs/common';
import type { HttpRequest } from '../features/nest-hooks';

export function requestOf(context: ExecutionContext): HttpRequest | undefined {
  if (context.getType() === 'http') return context.switchToHttp().getRequest<HttpRequest>();
  return context.getType<string>() === 'graphql'
    ? context.getArgByIndex<{ req?: HttpRequest } | undefined>(2)?.req
    : undefined;
}

/**
 * Nest's `switchToHttp().getRequest()` gives the handler's first argument in any context. That is the message in a
 * microservice and the parent row in GraphQL, and neither may choose the principal. A gateway's is its own socket.
 */
export function withHonestHttp(context: ExecutionContext): ExecutionContext {
  if (context.getType() === 'http' || context.getType() === 'ws') return context;
  const request = requestOf(context) ?? { headers: {}, query: {}, params: {} };
  const http = { getRequest: () => request, getResponse: () => undefined, getNext: () => undefined };
  // switchToHttp() has left its methods on the context, if anyone has called it.
  return Object.assign(Object.create(context) as ExecutionContext, http, { switchToHttp: () => http });
}
