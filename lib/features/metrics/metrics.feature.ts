import { makeCounterProvider, makeHistogramProvider } from '@willsoto/nestjs-prometheus';
import { type Counter, type Histogram, register } from 'prom-client';
import { callerOf } from '../../context/context';
import { flag, text } from '../../options/field';
import { section } from '../../options/schema';
import { type EventContext, type Listening, UNGUARDED_STATEMENT, UNMASKED } from '../../pipeline/events';
import type { Feature } from '../../pipeline/feature';
import { declaredOr, type Place } from '../../pipeline/place';
import { quietly } from '../../support/log';
import { metricsEndpoint } from './nest/endpoint';
import { Series } from './series';

const options = {
  metrics: section('on', {
    endpoint: flag(true),
    path: text('/metrics', /^\/[\w./-]+$/, 'a path such as /metrics'),
    token: text(undefined, /^[!-~]+$/, 'ASCII text without spaces'),
  }),
};

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

const MB = 1024 * 1024;
/** Where L1, L2 and so on start. */
const ROW_LEVELS = [100, 1000, 3000, 10_000, 50_000];
const BYTE_LEVELS = [100 * 1024, MB, 5 * MB, 10 * MB, 50 * MB, 100 * MB];
const MAX_CALLERS = 500;

const STATS = {
  name: 'sql_query_stats',
  help: 'Duration of SQL statements in milliseconds, by caller and size of result.',
  labelNames: ['dao_method', 'row_level', 'byte_level'],
  buckets: [10, 50, 100, 500, 1000, 5000],
};
const REQUESTS = {
  name: 'data_guard_request_statements',
  help: 'Statements sent for one request, by handler.',
  labelNames: ['handler'],
  buckets: [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000],
};
const COUNTERS = {
  refusals: { name: 'data_guard_refusals_total', help: 'Statements refused, by error code.', labelNames: ['code'] },
  cuts: { name: 'data_guard_cuts_total', help: 'Reads cut by the default limit.', labelNames: ['dao_method'] },
  findings: { name: 'data_guard_findings_total', help: 'What was let pass, by error code.', labelNames: ['code'] },
  bypasses: { name: 'data_guard_bypasses_total', help: 'Uses of a way around isolation.', labelNames: ['kind'] },
  unmasked: {
    name: 'data_guard_unmasked_reads_total',
    help: 'Statements that read a masked column as it is stored.',
    labelNames: ['dao_method'],
  },
  cache: { name: 'data_guard_cache_total', help: 'Cached reads, by hit, miss or error.', labelNames: ['result'] },
};

const seriesByCaller = new Map<string, Series[]>([['other', []]]);

function callerLabel(eventContext: EventContext, place?: Place): string {
  const caller = place ? declaredOr(eventContext, place) : callerOf(eventContext.who);
  if (seriesByCaller.has(caller)) return caller;
  if (seriesByCaller.size > MAX_CALLERS) return 'other';
  seriesByCaller.set(caller, []);
  return caller;
}

function levelOf(amount: number, starts: readonly number[]): number {
  let level = 0;
  while (amount >= starts[level]) level++;
  return level;
}

function seriesOf(caller: string, rows: number, bytes: number): Series {
  const [rowLevel, byteLevel] = [levelOf(rows, ROW_LEVELS), levelOf(bytes, BYTE_LEVELS)];
  const all = seriesByCaller.get(caller) as Series[];
  const at = byteLevel * (ROW_LEVELS.length + 1) + rowLevel;
  return (all[at] ??= new Series({ dao_method: caller, row_level: `L${rowLevel}`, byte_level: `L${byteLevel}` }));
}

/** Looked up on each use, so that two applications share the metrics and a cleared registry gets them back. */
function metric<T>(name: string, provider: () => unknown): T {
  return (register.getSingleMetric(name) ?? (provider() as { useFactory(): unknown }).useFactory()) as T;
}

const stats = (): Histogram => metric(STATS.name, () => makeHistogramProvider(STATS));
const requests = (): Histogram => metric(REQUESTS.name, () => makeHistogramProvider(REQUESTS));
const counter = (key: keyof typeof COUNTERS): Counter =>
  metric(COUNTERS[key].name, () => makeCounterProvider(COUNTERS[key]));

const listen: Listening = {
  statement: ({ rows, bytes, milliseconds }, context) =>
    seriesOf(callerLabel(context), rows, bytes).add(stats(), milliseconds),
  request: ({ statements }, context) => requests().labels(callerLabel(context)).observe(statements),
  refusal: ({ error }) => counter('refusals').labels(error.code).inc(),
  cut: ({ place }, context) => counter('cuts').labels(callerLabel(context, place)).inc(),
  finding: ({ code, isAdvice }) => isAdvice || counter('findings').labels(code).inc(),
  bypass({ kind }, context) {
    if (kind === UNMASKED) counter('unmasked').labels(callerLabel(context)).inc();
    else if (kind !== UNGUARDED_STATEMENT) counter('bypasses').labels(kind).inc();
  },
  cache: ({ result }) => counter('cache').labels(result).inc(),
};

export const metrics: Feature = {
  options,
  nest: metricsEndpoint,
  hooks(settings) {
    if (!settings.metrics) return undefined;
    quietly(() => [stats(), requests(), ...(Object.keys(COUNTERS) as (keyof typeof COUNTERS)[]).map(counter)]);
    return { listen };
  },
};
