import { Controller, Get, Inject, Injectable, Logger } from '@nestjs/common';
import { DataGuardModule, SkipLint } from 'nestjs-data-guard';
import { execFileSync } from 'node:child_process';
import { Histogram, register } from 'prom-client';
import { DataSource } from 'typeorm';
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { Series } from '../../../lib/features/metrics/series';
import { databases } from '../../support/databases';
import { blog, Post } from '../../support/entities';
import { expectRefusal, metric, range, recordingInto, under, useDatabase } from '../../support/harness';
import { logged } from '../../support/logs';
import { startApp, typeorm } from '../../support/nest';
import { program } from '../../support/surroundings';

const pairsOf = (sql) =>
  Object.fromEntries(
    [...sql.matchAll(/(\w+)='([^']*)'(?=,|\*\/)/g)].map(([, key, value]) => [key, decodeURIComponent(value)]),
  );

describe.each(databases)('marking on $name', (database) => {
  const sent = [];

  @Injectable()
  class PostsService {
    constructor(@Inject(DataSource) private dataSource) {}
    async find() {
      await new Promise((resolve) => setTimeout(resolve, 1));
      return this.load();
    }
    load() {
      return this.dataSource.manager.find(Post);
    }
    store() {
      return this.dataSource.manager.save(Post, { tenantId: 1 });
    }
    @SkipLint() raw(sql) {
      return this.dataSource.query(sql);
    }
  }

  @Controller('posts')
  class PostsController {
    constructor(@Inject(PostsService) private posts) {}
    @Get('all/:id') list() {
      return this.posts.find();
    }
    @Get('store') store() {
      return this.posts.store();
    }
    @Get('sum') sum() {
      return this.posts.raw('SELECT 1 + 1; -- done');
    }
    @Get('activity') activity() {
      return this.posts.raw('SELECT query FROM pg_stat_activity WHERE pid = pg_backend_pid()');
    }
  }

  let created, started;
  beforeAll(async () => {
    created = await database.create();
    const guard = DataGuardModule.forRoot({ marking: { stack: true, requestId: true, traceparent: true } });
    started = await startApp({
      imports: [typeorm({ ...created.options, logger: recordingInto(sent) }), guard],
      controllers: [PostsController],
      providers: [PostsService],
    });
  });
  afterAll(async () => {
    await started.app.close();
    await created.drop();
  });

  it('names the route, the handler and the call chain, in order', async () => {
    const traceparent = `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`;
    await started.request('/posts/all/42', 0, { headers: { traceparent, 'x-request-id': 'r1' } });
    expect(Object.entries(pairsOf(sent.at(-1)))).toEqual([
      ['action', 'list'],
      ['controller', 'PostsController'],
      ['request_id', 'r1'],
      ['route', '/posts/all/:id'],
      ['stack', 'PostsController.list > PostsService.find > PostsService.load'],
      ['traceparent', traceparent],
    ]);
    await started.request('/posts/store');
    expect(pairsOf(sent.findLast((sql) => sql.startsWith('INSERT'))).stack).toBe(
      'PostsController.store > PostsService.store',
    );
  });

  it("keeps a request's text inside the comment, and the result as it was", async () => {
    const hostile = "*/ ; DROP TABLE post; /*! ' ? $1 :x \\ é";
    const { body } = await started.request('/posts/sum', 0, {
      headers: { 'x-request-id': hostile, traceparent: hostile },
    });
    expect(Object.keys(body[0])).toEqual([database.dialect === 'postgres' ? '?column?' : '1 + 1']);
    expect(pairsOf(sent.at(-1))).toMatchObject({ request_id: hostile, method: 'PostsService.raw' });
    expect(sent.at(-1).replace(/ \/\*[\w=',%.-]+\*\//, '')).toBe('SELECT 1 + 1 LIMIT 1001; -- done');
  });

  it.runIf(database.name === 'postgres')('shows in pg_stat_activity', async () => {
    const { body } = await started.request('/posts/activity');
    expect(pairsOf(body[0].query)).toMatchObject({
      route: '/posts/activity',
      action: 'activity',
      method: 'PostsService.raw',
    });
  });
});

describe.each(databases)('metrics and the slow-query log on $name', (database) => {
  const t = useDatabase(database, { entities: blog });
  beforeAll(async () => {
    await t.use();
    await t.fill(
      Post,
      range(3000, () => ({ tenantId: 1, title: 'x'.repeat(40) })),
    );
  });
  beforeEach(() => t.use({ limit: false }));

  it('observes each statement by caller and size', async () => {
    register.resetMetrics();
    for (const limit of [1, 2999, 3000])
      await under(SkipLint(), () => t.query(`SELECT title FROM post LIMIT ${limit}`));
    const count = (row_level, byte_level) =>
      metric('sql_query_stats_count', { dao_method: 'Service.method', row_level, byte_level });
    expect([await count('L0', 'L0'), await count('L2', 'L1'), await count('L3', 'L1')]).toEqual([1, 1, 1]);
    const buckets = [...(await register.getSingleMetricAsString('sql_query_stats')).matchAll(/le="([^"]+)"/g)].map(
      ([, bound]) => bound,
    );
    expect([...new Set(buckets)]).toEqual(['10', '50', '100', '500', '1000', '5000', '+Inf']);
  });

  it('goes on counting a series, also after a reset or in a cleared registry', async () => {
    for (const startAgain of [() => register.resetMetrics(), () => register.resetMetrics(), () => register.clear()]) {
      const times = [];
      startAgain();
      t.guard.configure({ onEvent: ({ milliseconds }) => times.push(milliseconds) });
      for (let left = 5; left > 0; left--) await under(SkipLint(), () => t.query('SELECT 1'));
      const { values } = await register.getSingleMetric('sql_query_stats').get();
      const within = (bound) => times.filter((time) => time <= bound).length;
      expect(values.map(({ value }) => value)).toEqual([
        ...[10, 50, 100, 500, 1000, 5000, Infinity].map(within),
        times.reduce((sum, time) => sum + time),
        5,
      ]);
    }
  });

  it('fills the buckets of a series as prom-client does, also beside other code that observes it', async () => {
    const [own, oracle] = range(
      2,
      () => new Histogram({ name: 'time', help: 'Time.', labelNames: ['of'], buckets: [10, 50, 5000], registers: [] }),
    );
    const series = new Series({ of: 'one' });
    for (const [at, time] of [60, 1, 10, 10.5, 50, 5000, 5001, 3, 70, 20].entries()) {
      if (at % 3 === 2) own.observe({ of: 'one' }, time);
      else series.add(own, time);
      oracle.observe({ of: 'one' }, time);
      expect(await own.get()).toEqual(await oracle.get());
    }
  });

  it('counts refusals and bypasses, once each, and nothing when off', async () => {
    register.resetMetrics();
    for (const metrics of [true, false]) {
      t.guard.configure({ metrics });
      await expectRefusal(t.query('DELETE FROM post'), 'FULL_TABLE_WRITE');
      await t.raw('SELECT 1');
    }
    expect([
      await metric('data_guard_refusals_total', { code: 'FULL_TABLE_WRITE' }),
      await metric('data_guard_bypasses_total', { kind: 'unguarded' }),
    ]).toEqual([1, 1]);
  });

  it('logs a slow query without its values, unless asked', async () => {
    const read = () =>
      under(SkipLint(), () =>
        t.query("SELECT id FROM post\nWHERE title = ? OR title = 'inline' OR score = 777", ['bound']),
      );
    t.guard.configure({ slowQuery: { thresholdMs: 60_000 } });
    await read();
    t.guard.configure({ slowQuery: { thresholdMs: 0 } });
    await read();
    expect(logged(/Slow/)).toEqual([
      expect.stringMatching(
        /^Slow query \(\d+ ms\) by Service\.method: SELECT id FROM post WHERE title = \S+ OR title = \? OR score = \? -- at query \(test\/support\/harness\.ts:\d+\)$/,
      ),
    ]);
    t.guard.configure({ slowQuery: { parameters: true } });
    await read();
    expect(logged(/inline.*bound/)).toHaveLength(1);
  });

  it('answers although logging and metrics fail', async () => {
    const fail = () => {
      throw new Error('broken');
    };
    t.guard.configure({ slowQuery: { thresholdMs: 0 }, limit: { rows: 2 } });
    Logger.overrideLogger({ log: fail, warn: fail, error: fail });
    const observe = vi.spyOn(register.getSingleMetric('sql_query_stats'), 'observe').mockImplementation(fail);
    onTestFinished(() => observe.mockRestore());
    expect(await t.repo(Post).find()).toHaveLength(2);
    expect(observe).toHaveBeenCalled();
  });
});

const promtool = program('promtool');

it.runIf(promtool)('has alert rules that fire as described', () => {
  expect(execFileSync(promtool, ['test', 'rules', 'prometheus/alerts.test.yml'], { encoding: 'utf8' })).toContain(
    'SUCCESS',
  );
});
