import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeAll, expect, it, vi } from 'vitest';
import { connect, connectGuarded, tenantTable } from '../support/connections';
import { describeOn, servers, seriesOf } from '../support/databases';
import { expectRefusal, range, useDatabase } from '../support/harness';

let api, exporter, instrumentations;

// Before TypeORM loads a driver, and only in a run that has a server.
beforeAll(() => {
  if (servers.length === 0) return;
  const load = createRequire(import.meta.url);
  const { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } = load('@opentelemetry/sdk-trace-node');
  api = load('@opentelemetry/api');
  exporter = new InMemorySpanExporter();
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
  instrumentations = [
    new (load('@opentelemetry/instrumentation-pg').PgInstrumentation)(),
    new (load('@opentelemetry/instrumentation-mysql2').MySQL2Instrumentation)(),
  ];
  load('@opentelemetry/instrumentation').registerInstrumentations({ instrumentations });
});

const configure = (config) => instrumentations.forEach((each) => each.setConfig({ enabled: true, ...config }));
const inRequest = (work) =>
  api.trace.getTracer('test').startActiveSpan('request', (span) => work(span).finally(() => span.end()));

/** Each span that the work gave, with its parent, by name. */
async function spansOf(work) {
  exporter.reset();
  await inRequest(work);
  await sleep(50);
  const spans = exporter.getFinishedSpans();
  const nameOf = (context) => spans.find((span) => span.spanContext().spanId === context?.spanId)?.name;
  return spans
    .map(({ name, parentSpanContext, status }) => `${nameOf(parentSpanContext)} > ${name} ${status.code}`)
    .sort();
}

const CONFIGS = [
  {},
  { addSqlCommenterCommentToQueries: true },
  { requireParentSpan: true, enhancedDatabaseReporting: true },
];

describeOn(servers)('OpenTelemetry on $name', (database) => {
  const t = useDatabase(database, { schema: tenantTable('orders') });
  const series = seriesOf(database, 5000);
  afterEach(() => configure({}));

  it.each(CONFIGS)('gives the spans that it gives without the guard, with %j', async (config) => {
    configure(config);
    const options = { ...t.options, poolSize: 1 };
    const plain = await connect(options);
    // The catalog is read again on the way, and hot statements are prepared.
    const settings = { tenant: true, catalog: { refreshMs: 1 }, preparedStatements: true };
    const { dataSource, guard } = await connectGuarded(options, settings);
    const work = async (target) => {
      await Promise.all(range(10, () => target.query('SELECT id FROM orders')));
      await target.query('SELECT id FROM orders WHERE id = 0');
      await target.query('SELECT nothing_here FROM orders').catch(() => undefined);
      await target.transaction((manager) => manager.query('UPDATE orders SET id = 1 WHERE id = 1'));
    };
    const expected = await spansOf(() => work(plain));
    expect(expected.length).toBeGreaterThan(15);
    expect(await spansOf(() => guard.runAs({ tenantId: 1 }, () => work(dataSource)))).toEqual(expected);
  });

  it.each(CONFIGS)('leaves the size cap to stop a result as it arrives, and ends its span, with %j', async (config) => {
    configure(config);
    let parsed = 0;
    const count = (value) => (parsed++, value);
    const extra = { types: { getTypeParser: () => count }, typeCast: (_field, next) => count(next()) };
    const options = {
      ...t.options,
      extra: database.dialect === 'postgres' ? { types: extra.types } : { typeCast: extra.typeCast },
    };
    const { query } = await connectGuarded(options, { limit: false, resultSize: { warnRows: 10, maxRows: 10 } });
    parsed = 0;
    exporter.reset();
    await inRequest(() => expectRefusal(query(`SELECT seq FROM ${series}`), 'RESULT_TOO_LARGE'));
    expect(parsed).toBe(11);
    await vi.waitFor(() =>
      expect(exporter.getFinishedSpans().filter(({ name }) => /SELECT/.test(name))).toHaveLength(1),
    );
    expect(await query('SELECT id FROM orders WHERE id = 1')).toHaveLength(1);
  });

  it("shows a read's rows to the response hook", async () => {
    const seen = [];
    configure({ responseHook: (_span, { data, queryResults }) => seen.push([...(data?.rows ?? queryResults)]) });
    const { as } = await connectGuarded(t.options, { tenant: true });
    seen.length = 0;
    await as(2, 'SELECT id FROM orders');
    expect(seen).toEqual([[{ id: 2 }]]);
  });

  it('marks a statement with the active span', async () => {
    const { query, sent } = await connectGuarded(t.options, { marking: { traceparent: true } });
    const { traceId, spanId } = await inRequest(async (span) => {
      await query('SELECT id FROM orders');
      return span.spanContext();
    });
    await query('SELECT id FROM orders');
    expect(sent.map((sql) => /traceparent='(.*)'/.exec(sql)?.[1])).toEqual([`00-${traceId}-${spanId}-01`, undefined]);
  });
});
