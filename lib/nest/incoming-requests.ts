import type { AbstractHttpAdapter } from '@nestjs/core';
import type { EventEmitter } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { IncomingRequest } from '../context/context';
import { type Binding, prepareEmitter, shareBindingMethods } from '../context/emitters';
import { enterIncoming, Frame, outerFrameOf, type RequestScope } from '../context/frames';
import { wrap } from '../support/wrap';

export interface RawRequest extends EventEmitter {
  socket?: { parser?: { incoming?: unknown } };
}

/** Node's own request or response, which Fastify wraps. */
export function rawOf<T = EventEmitter>(message: unknown): T | undefined {
  const raw = (message as { raw?: unknown } | undefined)?.raw;
  const emitter = typeof (raw as EventEmitter | undefined)?.emit === 'function' ? raw : message;
  return typeof (emitter as EventEmitter | undefined)?.emit === 'function' ? (emitter as T) : undefined;
}

const RECORD = Symbol('nestjs-data-guard');

/** All that is kept of one HTTP request. Under Express each look at the request itself is slow, so one finds this. */
export class RequestRecord {
  readonly incoming: IncomingRequest = { route: undefined };
  response: ServerResponse | undefined = undefined;
  /** Under Express. */
  requestBinding: Binding | undefined = undefined;
  responseBinding: Binding | undefined = undefined;
  /** Those of the route that it has come to. */
  scope: RequestScope | undefined = undefined;
  pattern: string | undefined = undefined;

  constructor(readonly request: RawRequest) {}

  answerWith(response: object): void {
    if (response === this.response) return;
    this.response = rawOf(response);
    this.responseBinding = undefined;
  }

  /** What the middleware of this request, and of no other, has set. */
  get outer(): Frame {
    const { incoming } = this;
    return outerFrameOf(incoming) ?? new Frame(undefined, { who: { incoming, task: incoming } }, false);
  }
}

interface Recorded {
  [RECORD]?: RequestRecord;
  raw?: Recorded;
}

/** A copy of a request is another one, though it has the property. */
function ownRecordOf(request: Recorded | undefined): RequestRecord | undefined {
  const record = request?.[RECORD];
  return record?.request === request ? record : undefined;
}

/** These two take Node's own request, or what Fastify has made of it. */
export const recordOf = (request: object): RequestRecord | undefined =>
  ownRecordOf(request) ?? ownRecordOf((request as Recorded).raw);

export function newRecord(given: object): RequestRecord {
  const request = rawOf<RawRequest>(given) ?? (given as RawRequest);
  return ((request as Recorded)[RECORD] = new RequestRecord(request));
}

function asIncoming(_self: unknown, proceed: () => unknown, [request]: [object]): unknown {
  return recordOf(request) ? proceed() : enterIncoming(newRecord(request).incoming, proceed);
}

function markExpress(application: { request: object; response: object }): void {
  shareBindingMethods(application.request);
  shareBindingMethods(application.response);
  // It has one way in, whichever server has taken the request.
  wrap<unknown, [object, ServerResponse]>(application, 'handle', (_self, proceed, [request, response]) => {
    if (recordOf(request)) return proceed();
    const record = newRecord(request);
    record.response = response;
    record.requestBinding = prepareEmitter(request);
    record.responseBinding = prepareEmitter(response);
    return enterIncoming(record.incoming, proceed);
  });
}

/** Marks each request's context, so that a `runAs()` in its middleware can be told from any other. */
export function markIncomingRequests(adapter: AbstractHttpAdapter): void {
  const instance = adapter.getInstance<{ handle?: unknown; request: object; response: object }>();
  if (instance.handle) return markExpress(instance);
  wrap<unknown, [string, object]>(adapter.getHttpServer() as object, 'emit', (server, proceed, [event, request]) =>
    event === 'request' ? asIncoming(server, proceed, [request]) : proceed(),
  );
  // Fastify's inject() gives a chain, which makes its request later.
  wrap(instance, 'inject', (_self, proceed) => {
    const chain = proceed() as object | undefined;
    if (chain) wrap(chain, 'dispatch', asIncoming);
    return chain;
  });
}
