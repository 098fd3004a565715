import { Controller, Get, Inject } from '@nestjs/common';
import { ConfigModule } from '@nestjs/config';
import { DataGuard, DataGuardModule } from 'nestjs-data-guard';
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DataSource } from 'typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import { databases } from '../support/databases';
import { blog } from '../support/entities';
import { expectRefusal, useDatabase } from '../support/harness';
import { logged } from '../support/logs';
import { principal, titlesIn, typeorm, useApps } from '../support/nest';

describe.each(databases)('a misspelt column on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      'CREATE TABLE invoice (id INT, tenant_id INT, deploy_env VARCHAR(9))',
      'CREATE TABLE legacy (id INT, org_id INT)',
      'CREATE TABLE old (id INT, orgid INT)',
    ],
  });

  it.each([
    [{ tenant: { column: 'tenantId' } }, /tenant\.column.*invoice \(tenant_id\)/],
    [{ env: { column: 'deployEnv', current: 'pre' } }, /env\.column.*invoice \(deploy_env\)/],
    [{ tenant: { column: 'tenantId' }, observe: true }, /invoice/],
  ])('stops on %j', (options, message) => expectRefusal(t.use(options), 'INVALID_OPTION', message));

  it.each([
    [{ tenant: { column: 'tenantId' }, sharedTables: ['invoice'] }, /^No table .* tenant\.column/],
    [{ tenant: { column: 'company' } }, /^No table .* tenant\.column/],
    [{ tenant: { column: 'org_id' } }, /does not isolate .* old \(orgid\)/],
  ])('warns once of %j', async (options, message) => {
    await t.use(options);
    await t.guard.attach(t.dataSource);
    expect(logged(/\.column/)).toEqual([expect.stringMatching(message)]);
  });

  it.each([
    { column: 'TENANT_ID' },
    { column: ['org_id', 'orgid'] },
    { column: 'none', columns: { invoice: 'tenant_id' } },
  ])('says nothing of %j', async (tenant) => {
    await t.use({ tenant });
    expect(logged(/\.column/)).toEqual([]);
  });

  it('is refused by configure(), which then changes nothing', async () => {
    await t.use({ tenant: true });
    expect(() => t.guard.configure({ tenant: { column: 'tenantId' } })).toThrow(/invoice \(tenant_id\)/);
    await expectRefusal(t.query('SELECT id FROM invoice'), 'TENANT_MISSING');
  });
});

describe('misconfiguration in an application', () => {
  const start = useApps();

  @Controller()
  class PostsController {
    constructor(@Inject(DataSource) private dataSource) {}
    @Get() list() {
      return titlesIn(this.dataSource);
    }
  }

  it("stops start-up on the property's name in place of the column's", () =>
    expectRefusal(
      start({ imports: [DataGuardModule.forRoot({ tenant: { column: 'tenantId' } }), typeorm()] }),
      'INVALID_OPTION',
      /post \(tenant_id\)/,
    ));

  it('only warns if another data source has the column', async () => {
    const other = await new DataSource({ type: 'sqljs' }).initialize();
    await other.query('CREATE TABLE member (tenantId INT)');
    await start({
      imports: [DataGuardModule.forRoot({ tenant: true }), typeorm()],
      providers: [{ provide: 'control', useValue: other }],
    });
    expect(logged(/tenant\.column/)).toEqual([expect.stringMatching(/"control".*member \(tenantId\)/)]);
  });

  it('stops the initialize() of a data source that was attached before', async () => {
    const dataSource = new DataSource({ type: 'sqljs', entities: blog, synchronize: true });
    const guard = new DataGuard({ tenant: { column: 'tenantId' } });
    onTestFinished(() => guard.close());
    await expectRefusal((await guard.attach(dataSource)).initialize(), 'INVALID_OPTION');
    expect(dataSource.isInitialized).toBe(false);
  });

  it.each([
    ['lost', () => ({}), ['one', 'two']],
    ['kept', (config) => config, ['one']],
  ])("finds its variables %s by ConfigModule's validate, as the docs say", async (_name, validate, titles) => {
    const folder = mkdtempSync(join(tmpdir(), 'data-guard-'));
    onTestFinished(() => {
      delete process.env.DATA_GUARD_TENANT_ENABLED;
      rmSync(folder, { recursive: true });
    });
    writeFileSync(join(folder, '.env'), 'DATA_GUARD_TENANT_ENABLED=true');
    const config = ConfigModule.forRoot({ envFilePath: join(folder, '.env'), validate });
    const { request, seed } = await start({
      imports: [config, DataGuardModule.forRoot({ principal }), typeorm()],
      controllers: [PostsController],
    });
    await seed();
    expect((await request('/', 1)).body).toEqual(titles);
  });

  // In a process of its own, as this one has other guards.
  it.each([
    [false, ['Reports.list has @DataScope()', 'Reports.job has @RunAs()']],
    [true, null],
  ])('warns once of each decorator that isolates, where a guard is there: %s', (hasGuard, warnings) => {
    const script = `
      const { Module } = require('@nestjs/common');
      const { NestFactory } = require('@nestjs/core');
      const { TypeOrmModule } = require('@nestjs/typeorm');
      const { DataGuardModule, DataScope, RunAs, SkipTenant } = require('./dist');
      class Reports { list() {} job() {} login() {} }
      for (const [key, decorator] of [['list', DataScope()], ['job', RunAs(() => ({}))], ['login', SkipTenant()]])
        Object.defineProperty(Reports.prototype, key, Reflect.decorate([decorator], Reports.prototype, key, Object.getOwnPropertyDescriptor(Reports.prototype, key)));
      class App {}
      Module({ imports: [TypeOrmModule.forRoot({ type: 'sqljs' }), ...(${hasGuard} ? [DataGuardModule.forRoot()] : [])], providers: [Reports] })(App);
      NestFactory.createApplicationContext(App).then((app) => {
        for (const key of ['list', 'list', 'job', 'login']) app.get(Reports)[key]();
        console.log('done');
      });`;
    const output = execFileSync(process.execPath, ['-e', script], { encoding: 'utf8' });
    expect([output.includes('done'), output.match(/Reports\.\w+ has @\w+\(\)/g)]).toEqual([true, warnings]);
  });
});
