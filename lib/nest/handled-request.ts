import type { ExecutionContext } from '@nestjs/common';
import { ClsServiceManager } from 'nestjs-cls';
import { randomUUID } from 'node:crypto';
import type { RequestInfo, Response, Task } from '../context/context';
import type { HttpRequest } from '../features/nest-hooks';
import type { Runtime } from '../pipeline/runtime';

const SSE_METADATA = '__sse__';
const TRACEPARENT = /^[\da-f]{2}-[\da-f]{32}-[\da-f]{16}-[\da-f]{2}$/;

const textOf = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);

function isSubscription(context: ExecutionContext): boolean {
  const info = context.getArgByIndex<{ operation?: { operation?: string }; path?: { prev?: object } } | undefined>(3);
  return info?.operation?.operation === 'subscription' && !info.path?.prev;
}

const requestIdOf = (http: HttpRequest | undefined): string =>
  textOf(ClsServiceManager.getClsService().getId()) ??
  textOf(http?.headers?.['x-request-id']) ??
  textOf(http?.id) ??
  randomUUID();

/** One call of a handler. What takes time to find out is left undefined, unless a feature needs it. */
export class HandledRequest implements RequestInfo {
  readonly token: object;
  readonly controller: string;
  readonly handler: string;
  readonly route: string | undefined;
  readonly isSubscription: boolean;
  readonly sendsEvents: boolean | undefined;
  readonly requestId: string | undefined;
  readonly traceparent: string | undefined;

  constructor(
    private readonly context: ExecutionContext,
    private readonly http: HttpRequest | undefined,
    route: string | undefined,
    readonly response: Response | undefined,
    readonly task: Task,
    needs: Runtime['needs'],
  ) {
    const handler = context.getHandler();
    this.token = http ?? {};
    this.controller = context.getClass().name;
    this.handler = handler.name;
    this.route = this.isGraphql ? undefined : route;
    this.isSubscription = this.isGraphql && isSubscription(context);
    this.sendsEvents = needs.has('sendsEvents')
      ? this.isSubscription || (Reflect.getMetadata(SSE_METADATA, handler) as boolean | undefined)
      : undefined;
    this.requestId = needs.has('requestId') ? requestIdOf(http) : undefined;
    const traceparent = textOf(http?.headers?.traceparent);
    this.traceparent = traceparent && TRACEPARENT.test(traceparent) ? traceparent : undefined;
  }

  /** Express parses the query string anew on each read. */
  get query(): RequestInfo['query'] {
    return this.isGraphql ? this.context.getArgByIndex<Record<string, unknown>>(1) : this.http?.query;
  }

  private get isGraphql(): boolean {
    return this.context.getType<string>() === 'graphql';
  }
}
