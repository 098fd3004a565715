import { type CallHandler, type ExecutionContext, Inject, Injectable, type NestInterceptor } from '@nestjs/common';
import { ClsServiceManager } from 'nestjs-cls';
import { randomUUID } from 'node:crypto';
import { Observable } from 'rxjs';
import { enterRequest } from '../context/frames';
import { type Principal, snapshot } from '../context/principal';
import type { RequestInfo } from '../context/rules';
import { isThenable } from '../context/with-rules';
import { DataGuard } from '../data-guard';
import { parameterNames } from '../guards/pagination/page-request';

/** What Express and Fastify requests have. */
interface HttpRequest {
  user?: Principal;
  id?: unknown;
  headers?: Record<string, unknown>;
  query?: Record<string, unknown>;
  route?: { path?: unknown };
  routeOptions?: { url?: string };
}

const TRACEPARENT = /^[\da-f]{2}-[\da-f]{32}-[\da-f]{16}-[\da-f]{2}$/;

function requestOf(context: ExecutionContext): HttpRequest | undefined {
  if (context.getType() === 'http') return context.switchToHttp().getRequest<HttpRequest>();
  return context.getType<string>() === 'graphql'
    ? context.getArgByIndex<{ req?: HttpRequest } | undefined>(2)?.req
    : undefined;
}

const textOf = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);

/** Puts the principal in the context. Interceptors run after Nest's guards, so the request is authenticated by then. */
@Injectable()
export class RequestInterceptor implements NestInterceptor {
  /** The resolvers of one GraphQL request share a principal, and so ask for its departments once. */
  private readonly principals = new WeakMap<object, { given: unknown; principal?: Principal }>();

  constructor(@Inject(DataGuard) private readonly guard: DataGuard) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> | Promise<Observable<unknown>> {
    const http = requestOf(context);
    const resolve = this.guard.runtime.settings.principal;
    const handle = (given: Principal | null | undefined): Observable<unknown> => {
      const request = this.describe(context, http);
      const rules = { principal: context.getType() === 'http' ? snapshot(given) : this.shared(http, given), request };
      return new Observable((subscriber) =>
        enterRequest(
          rules,
          (other) => other.request?.token === request.token,
          () => next.handle().subscribe(subscriber),
        ),
      );
    };
    const principal = resolve ? resolve(context) : http?.user;
    return isThenable(principal) ? Promise.resolve(principal).then(handle) : handle(principal);
  }

  private shared(http: HttpRequest | undefined, given: Principal | null | undefined): Principal | undefined {
    const earlier = http && this.principals.get(http);
    if (earlier && earlier.given === given) return earlier.principal;
    const principal = snapshot(given);
    if (http) this.principals.set(http, { given, principal });
    return principal;
  }

  private describe(context: ExecutionContext, http: HttpRequest | undefined): RequestInfo {
    const { marking, pagination } = this.guard.runtime.settings;
    const traceparent = textOf(http?.headers?.traceparent);
    const isGraphql = context.getType<string>() === 'graphql';
    return {
      token: http ?? {},
      controller: context.getClass().name,
      handler: context.getHandler().name,
      route: isGraphql ? undefined : (http?.routeOptions?.url ?? textOf(http?.route?.path)),
      requestId: marking?.requestId
        ? (textOf(ClsServiceManager.getClsService().getId()) ??
          textOf(http?.headers?.['x-request-id']) ??
          textOf(http?.id) ??
          randomUUID())
        : undefined,
      traceparent: traceparent && TRACEPARENT.test(traceparent) ? traceparent : undefined,
      // Express parses the query string anew on each read.
      get query() {
        return isGraphql ? context.getArgByIndex<Record<string, unknown>>(1) : http?.query;
      },
      pageParameters: pagination ? parameterNames(pagination) : false,
    };
  }
}
