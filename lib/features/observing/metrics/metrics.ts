import { makeCounterProvider, makeHistogramProvider } from '@willsoto/nestjs-prometheus';
import { type Counter, type Histogram, register } from 'prom-client';
import { callerOf } from '../../../context/context';
import { quietly } from '../../../support/log';
import type { Call } from '../../../pipeline/call';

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
const COUNTERS = {
  refusals: { name: 'data_guard_refusals_total', help: 'Statements refused, by error code.', labelNames: ['code'] },
  cuts: { name: 'data_guard_cuts_total', help: 'Reads cut by the default limit.', labelNames: ['dao_method'] },
  bypasses: { name: 'data_guard_bypasses_total', help: 'Uses of a way around isolation.', labelNames: ['kind'] },
  cache: { name: 'data_guard_cache_total', help: 'Cached reads, by hit, miss or error.', labelNames: ['result'] },
};

const callers = new Set<string>();

function callerLabel({ rules }: Call): string {
  const caller = callerOf(rules);
  if (callers.size < MAX_CALLERS) callers.add(caller);
  return callers.has(caller) ? caller : 'other';
}

function levelOf(amount: number, starts: readonly number[]): string {
  return `L${starts.findLastIndex((start) => amount >= start) + 1}`;
}

/** Looked up on each use, so that two applications share the metrics and a cleared registry gets them back. */
function metric<T>(name: string, provider: () => unknown): T {
  return (register.getSingleMetric(name) ?? (provider() as { useFactory(): unknown }).useFactory()) as T;
}

const stats = (): Histogram => metric(STATS.name, () => makeHistogramProvider(STATS));
const counter = (key: keyof typeof COUNTERS): Counter =>
  metric(COUNTERS[key].name, () => makeCounterProvider(COUNTERS[key]));

export function registerMetrics(): void {
  quietly(() => [stats(), ...(Object.keys(COUNTERS) as (keyof typeof COUNTERS)[]).map(counter)]);
}

export function observeStatement(call: Call, milliseconds: number, rows: number, bytes: number): void {
  if (!call.settings.metrics) return;
  const labels = {
    dao_method: callerLabel(call),
    row_level: levelOf(rows, ROW_LEVELS),
    byte_level: levelOf(bytes, BYTE_LEVELS),
  };
  quietly(() => stats().observe(labels, milliseconds));
}

export function countEvent({ settings }: Pick<Call, 'settings'>, key: keyof typeof COUNTERS, label: string): void {
  if (settings.metrics) quietly(() => counter(key).labels(label).inc());
}

export function countLifted(call: Call, policies: readonly string[]): void {
  for (const policy of policies) countEvent(call, 'bypasses', `skip_${policy}`);
}

export function countCut(call: Call): void {
  countEvent(call, 'cuts', callerLabel(call));
}
