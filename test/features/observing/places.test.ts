import { Controller, Get, Inject, Injectable, UseGuards } from '@nestjs/common';
import { DataGuard, DataGuardModule } from 'nestjs-data-guard';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DataSource } from 'typeorm';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { databases } from '../../support/databases';
import { blog, Post } from '../../support/entities';
import { expectRefusal, range, useDatabase } from '../../support/harness';
import { logged } from '../../support/logs';
import { PLATFORMS, principal, typeorm, useApps } from '../../support/nest';

const SOURCE = readFileSync(import.meta.filename, 'utf8').split('\n');
/** This file and the line that ends in the mark. */
const at = (mark) =>
  `test/features/observing/places.test.ts:${SOURCE.findIndex((line) => line.endsWith(`// ${mark}`)) + 1}`;

@Injectable()
class Reports {
  constructor(@Inject(DataSource) private dataSource) {}
  async awaited() {
    const posts = await this.dataSource.manager.find(Post); // awaited
    return posts;
  }
  returned() {
    return this.dataSource.manager.find(Post); // returned
  }
  raw() {
    return this.dataSource.query('SELECT id FROM post'); // raw
  }
  counted() {
    return this.dataSource.manager.count(Post); // counted
  }
  saved() {
    return this.dataSource.manager.save(Post, { title: 'new' }); // saved
  }
  updated() {
    return this.dataSource.manager.update(Post, 1, { title: 'new' }); // updated
  }
  inTransaction() {
    return this.dataSource.transaction((manager) => manager.find(Post)); // inTransaction
  }
}

describe.each(databases)('the place of trouble on $name', (database) => {
  const t = useDatabase(database, { entities: blog });
  async function start(options = {}) {
    await t.use({ tenant: true, limit: { rows: 2 }, ...options });
    await t.empty('post');
    await t.fill(
      Post,
      range(4, (n) => ({ tenantId: n < 4 ? 1 : 2 })),
    );
    return new Reports(t.dataSource);
  }

  it.each(['awaited', 'returned', 'raw', 'counted', 'saved', 'updated', 'inTransaction'])(
    'is in a refusal of %s(), with no decorator and no request',
    async (method) => {
      const error = await expectRefusal((await start())[method](), 'TENANT_MISSING');
      const place = `Reports.${method}${method === 'inTransaction' ? ', through a callback' : ''} (${at(method)})`;
      expect([error.caller, error.place]).toEqual([`Reports.${method}`, place]);
      expect(logged(/TENANT_MISSING/)).toEqual([`TENANT_MISSING: ${error.message} At ${error.place}.`]);
    },
  );

  it.each(['awaited', 'returned', 'raw'])('is in a cut, a finding and a slow query of %s()', async (method) => {
    const reports = await start({ slowQuery: { thresholdMs: 0 } });
    await t.as(1, () => reports[method]());
    t.guard.configure({ limit: { onExceed: 'warn' }, slowQuery: false });
    await t.as(1, () => reports[method]());
    const place = `Reports.${method} (${at(method)})`;
    expect(logged(/Slow query|was cut|has more than/).map((line) => line.includes(place))).toEqual([true, true, true]);
  });

  it('takes no trace of calls that keep passing, and still names one that then fails', async () => {
    const reports = await start();
    const pass = async (count) => {
      for (let n = 0; n < count; n++) await t.as(2, () => Promise.all([reports.awaited(), reports.raw()]));
    };
    await pass(100);
    // A trace raises the limit while it is taken. The drivers take theirs without.
    const { stackTraceLimit } = Error;
    const set = vi.fn();
    Object.defineProperty(Error, 'stackTraceLimit', { configurable: true, get: () => stackTraceLimit, set });
    await pass(3).finally(() =>
      Object.defineProperty(Error, 'stackTraceLimit', { value: stackTraceLimit, writable: true }),
    );
    expect(set).not.toHaveBeenCalled();

    await t.as(1, () => reports.awaited());
    await t.as(1, () => reports.returned());
    expect(logged(/was cut/).map((line) => /At (.*)\.$/.exec(line)[1])).toEqual(
      ['awaited', 'returned'].map((method) => `Reports.${method} (${at(method)})`),
    );
  });

  it.each(['awaited', 'returned', 'raw', 'inTransaction'])(
    'is what the allow lists match, for %s() too',
    async (method) => {
      const allow = [`Reports.${method}`];
      const reports = await start({ limit: { rows: 2, allow }, resultSize: { maxRows: 2, allow } });
      for (let n = 0; n < 101; n++) await t.as(2, () => reports[method]());
      expect(await t.as(1, () => reports[method]())).toHaveLength(3);
      const other = method === 'raw' ? 'returned' : 'raw';
      expect(await t.as(1, () => reports[other]())).toHaveLength(2);
      t.guard.configure({ limit: { allow: ['Reports.*'] } });
      await expectRefusal(
        t.as(1, () => reports[other]()),
        'RESULT_TOO_LARGE',
      );
    },
  );

  it('names a function inside a dependency, and who called it', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'data-guard-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    mkdirSync(join(folder, 'node_modules/shop'), { recursive: true });
    const file = join(folder, 'node_modules/shop/index.js');
    writeFileSync(file, 'module.exports = class Facets {\n async all(repo) {\n return (await repo.find()).length } }');
    const Facets = createRequire(import.meta.url)(file);
    async function storefront() {
      return await new Facets().all(t.repo(Post)); // storefront
    }
    await start();
    expect(await t.as(1, storefront)).toBe(2);
    expect(logged(/was cut/)[0]).toContain(`At Facets.all (${file}:3), called from storefront (${at('storefront')}).`);
    t.guard.configure({ limit: { allow: ['Facets.*'] } });
    expect(await t.as(1, storefront)).toBe(3);
  });

  it('logs repeats once, and then their count', async () => {
    const reports = await start();
    for (let n = 0; n < 221; n++) await reports.awaited().catch(() => {});
    await reports.raw().catch(() => {});
    expect(logged(/TENANT_MISSING/)).toHaveLength(2);
    t.guard.close();
    expect(logged(/times so far/)).toEqual([
      expect.stringMatching(/^221 times so far: TENANT_MISSING.*Reports\.awaited/),
    ]);
  });
});

describe.each(PLATFORMS)('the place of trouble in a request on $platform', ({ adapter }) => {
  const start = useApps();

  @Injectable()
  class Lookup {
    constructor(@Inject(Reports) private reports) {}
    async canActivate() {
      return Boolean(await this.reports.counted());
    }
  }

  @Controller('reports')
  class ReportsController {
    constructor(@Inject(Reports) private reports) {}
    @Get('guarded') @UseGuards(Lookup) guarded() {}
    @Get(':method') one() {
      return this.reports.returned();
    }
  }

  it('has the route, in a handler and in a guard, and marks a response that was cut', async () => {
    const imports = [DataGuardModule.forRoot({ tenant: true, principal, limit: { rows: 1 } }), typeorm()];
    const { app, request, seed } = await start(
      { imports, controllers: [ReportsController], providers: [Reports] },
      adapter(),
    );
    await seed();
    expect([(await request('/reports/7')).status, (await request('/reports/guarded')).status]).toEqual([403, 403]);
    expect(logged(/TENANT_MISSING/).map((line) => /At (.*)\.$/.exec(line)[1])).toEqual([
      `Reports.returned (${at('returned')}), in GET /reports/:method`,
      `Reports.counted (${at('counted')}), in GET /reports/guarded`,
    ]);

    const header = async () => (await request('/reports/7', 1)).headers.get('x-data-guard-truncated');
    expect(await header()).toBeNull();
    await app.get(DataGuard).runAs({ tenantId: 1 }, () => app.get(Reports).saved());
    expect(await header()).toBe('1');
    app.get(DataGuard).configure({ limit: { onExceed: 'warn' } });
    expect([await header(), (await request('/reports/7', 1)).body.length]).toEqual([null, 2]);
  });
});
