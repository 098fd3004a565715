import type * as OpenTelemetry from '@opentelemetry/api';
import { optionalPeer } from './optional-peer';

/** Where every copy of the API finds the registered SDK. */
const REGISTRATION = Symbol.for('opentelemetry.js.api.1');
/** The key that `suppressTracing()` of @opentelemetry/core sets. */
const SUPPRESSED = 'OpenTelemetry SDK Context Key SUPPRESS_TRACING';

let api: typeof OpenTelemetry | null | undefined;

/** The API is loaded only in a process that uses it. */
function tracing(): typeof OpenTelemetry | undefined {
  if (api === undefined && REGISTRATION in globalThis) api = optionalPeer('@opentelemetry/api') ?? null;
  return api ?? undefined;
}

/** The active span, as a W3C `traceparent`. */
export function activeTraceparent(): string | undefined {
  const trace = tracing()?.trace;
  const span = api && trace?.getSpanContext(api.context.active());
  if (!span || !trace?.isSpanContextValid(span)) return undefined;
  return `00-${span.traceId}-${span.spanId}-${span.traceFlags.toString(16).padStart(2, '0')}`;
}

/** Keeps the library's own statements out of the application's traces. */
export function untraced<T>(work: () => T): T {
  const otel = tracing();
  if (!otel) return work();
  return otel.context.with(otel.context.active().setValue(otel.createContextKey(SUPPRESSED), true), work);
}
