import {
  type CallHandler,
  type ExecutionContext,
  Inject,
  Injectable,
  type NestInterceptor,
  Optional,
} from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import type { ServerResponse } from 'node:http';
import { isDeepStrictEqual } from 'node:util';
import { map, Observable } from 'rxjs';
import type { IncomingRequest, Task, Who } from '../context/context';
import { bindEmitter } from '../context/emitters';
import { enterRequest, Frame } from '../context/frames';
import { type Principal, type PrincipalInput, snapshot } from '../context/principal';
import { isAsyncIterable, iteratedIn, SubscriberIn } from '../context/subscriptions';
import { DataGuard } from '../data-guard';
import type { Handling, HttpRequest } from '../features/nest-hooks';
import { isThenable } from '../support/async';
import { DataGuardError } from '../support/data-guard.error';
import { logIfUnreported } from './exception.filter';
import { HandledRequest } from './handled-request';
import { rawOf, type RawRequest, recordOf, type RequestRecord } from './incoming-requests';
import { patternOf } from './route-scope';

const NO_ONE: { who: Who } = { who: {} };

function requestOf(context: ExecutionContext): HttpRequest | undefined {
  if (context.getType() === 'http') return context.getArgByIndex<HttpRequest>(0);
  return context.getType<string>() === 'graphql'
    ? context.getArgByIndex<{ req?: HttpRequest } | undefined>(2)?.req
    : undefined;
}

/**
 * Nest's `switchToHttp().getRequest()` gives the handler's first argument in any context. That is the message in a
 * microservice and the parent row in GraphQL, and neither may choose the principal. A gateway's is its own socket.
 */
function withHonestHttp(context: ExecutionContext): ExecutionContext {
  if (context.getType() === 'http' || context.getType() === 'ws') return context;
  const request = requestOf(context) ?? { headers: {}, query: {}, params: {} };
  const http = { getRequest: () => request, getResponse: () => undefined, getNext: () => undefined };
  // switchToHttp() has left its methods on the context, if anyone has called it.
  return Object.assign(Object.create(context) as ExecutionContext, http, { switchToHttp: () => http });
}

/** Whether the request has been answered, or a later one has arrived on its socket. Undefined if that cannot be told. */
function endOf(request: RawRequest | undefined, response: ServerResponse | undefined): (() => boolean) | undefined {
  if (!request) return undefined;
  return () => Boolean(response?.writableEnded) || (request.socket?.parser?.incoming ?? request) !== request;
}

/** One object for each run of a GraphQL operation. A socket has one request for all, and a subscription runs for each event. */
const executionOf = (context: ExecutionContext): object | undefined =>
  context.getArgByIndex<{ variableValues?: object } | undefined>(3)?.variableValues;

/** GraphQL asks a subscription for each event long after its handler is over. */
const withEventsIn = (frame: Frame, result: unknown): unknown =>
  isAsyncIterable(result) ? iteratedIn(frame, result) : result;

/**
 * Puts the principal in the context. The module applies it globally, so it is needed only where Nest leaves global
 * interceptors out: on a WebSocket gateway, and in a hybrid application's microservice.
 *
 * @example
 * import { UseInterceptors } from '@nestjs/common';
 *
 * @UseInterceptors(PrincipalInterceptor)
 * class OrdersGateway {}
 */
@Injectable()
export class PrincipalInterceptor implements NestInterceptor {
  /** The resolvers of one GraphQL request share a principal, and so ask for its departments and its rules once. */
  private readonly principals = new WeakMap<object, { given: unknown; principal?: Principal }>();
  /** They share what their statements are counted in, too. */
  private readonly tasks = new WeakMap<object, Task>();

  constructor(
    @Inject(DataGuard) private readonly guard: DataGuard,
    @Optional() @Inject(ApplicationConfig) private readonly config?: ApplicationConfig,
  ) {}

  /** Interceptors run after Nest's guards, so the request is authenticated by now. */
  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> | Promise<Observable<unknown>> {
    const http = requestOf(context);
    const resolve = this.guard.runtime.settings.principal;
    const record = http && recordOf(http);
    const { who } = record?.scope?.outer ?? record?.outer ?? NO_ONE;
    const given = resolve ? resolve(withHonestHttp(context), snapshot(who.principal)) : http?.user;
    return isThenable(given)
      ? Promise.resolve(given).then((principal) => this.handle(context, next, http, record, who, principal))
      : this.handle(context, next, http, record, who, given);
  }

  private handle(
    context: ExecutionContext,
    next: CallHandler,
    http: HttpRequest | undefined,
    record: RequestRecord | undefined,
    { principal: outer, incoming }: Who,
    given: PrincipalInput | null | undefined,
  ): Observable<unknown> {
    const isHttp = context.getType() === 'http';
    const principal = (isHttp ? snapshot(given) : this.shared(http, given)) ?? outer;
    const [request, scope] = [record?.request ?? rawOf<RawRequest>(http), record?.scope];
    const response = isHttp
      ? (record?.response ?? rawOf<ServerResponse>(context.switchToHttp().getResponse()))
      : rawOf<ServerResponse>(http?.res);
    const task = this.taskOf(incoming, response || !http ? http : executionOf(context), !isHttp);
    const route = record?.pattern ?? (http && patternOf(http));
    const info = new HandledRequest(context, http, route, response, task, this.guard.runtime.needs);
    const frame = new Frame(undefined, { who: { principal, incoming, task, request: info } }, false);
    if (isHttp && request) bindEmitter(request, frame, record?.requestBinding);
    if (isHttp && response) bindEmitter(response, frame, record?.responseBinding);
    const handling: Handling = { context, http, response, info, frame, config: this.config };
    const endings: (() => void)[] = [];
    for (const begin of this.guard.runtime.each.request ?? []) {
      const ending = begin(handling);
      if (ending) endings.push(ending);
    }
    const translate = (error: unknown): unknown => {
      if (scope) scope.hasFailed = true;
      if (!(error instanceof DataGuardError)) return error;
      logIfUnreported(this.guard, error, frame);
      return error.withSafeMessage();
    };
    return new Observable((subscriber) =>
      enterRequest(frame, scope, endOf(request, response), () => {
        const results = info.isSubscription
          ? next.handle().pipe(map((result) => withEventsIn(frame, result)))
          : next.handle();
        results.subscribe(new SubscriberIn(frame, subscriber, translate));
        for (const ending of endings) subscriber.add(ending);
      }),
    );
  }

  private taskOf(incoming: IncomingRequest | undefined, request: object | undefined, isShared: boolean): Task {
    if (!request || (incoming && !isShared)) return incoming ?? {};
    const task = this.tasks.get(request) ?? incoming ?? {};
    this.tasks.set(request, task);
    return task;
  }

  private shared(http: HttpRequest | undefined, given: PrincipalInput | null | undefined): Principal | undefined {
    const earlier = http && this.principals.get(http);
    if (earlier && earlier.given === given) return earlier.principal;
    const principal = snapshot(given);
    // The principal option is asked for each resolver, and may make its answer anew. Only a copy shows what its getters give.
    if (earlier && isDeepStrictEqual(earlier.principal, principal)) return earlier.principal;
    if (http) this.principals.set(http, { given, principal });
    return principal;
  }
}
