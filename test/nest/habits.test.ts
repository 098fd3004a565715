import { Catch, Controller, Get, HttpException, Inject, UseGuards } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { PrometheusModule } from '@willsoto/nestjs-prometheus';
import { DataGuardError, DataGuardModule, Paginate } from 'nestjs-data-guard';
import { map } from 'rxjs';
import { DataSource } from 'typeorm';
import { describe, expect, it } from 'vitest';
import { logged } from '../support/logs';
import { PLATFORMS, principal, titlesIn, typeorm, useApps } from '../support/nest';

class Lookup {
  constructor(@Inject(DataSource) private dataSource) {}
  canActivate() {
    return titlesIn(this.dataSource);
  }
}

@Controller()
class PostsController {
  constructor(@Inject(DataSource) private dataSource) {}
  @Get('list') list() {
    return titlesIn(this.dataSource);
  }
  @Get('guarded') @UseGuards(Lookup) guarded() {}
  @Get('unpaged') @Paginate() unpaged() {
    return [];
  }
  @Get('caught') caught() {
    return this.list().catch((error) => ({ message: error.message }));
  }
}

describe.each(PLATFORMS)("Nest's habits on $platform", ({ adapter }) => {
  const startApp = useApps();
  const start = (options, prepare?, imports = []) =>
    startApp(
      {
        imports: [DataGuardModule.forRoot({ tenant: true, principal, ...options }), typeorm(), ...imports],
        controllers: [PostsController],
      },
      adapter(),
      prepare,
    );

  const catchAll = (bodyOf) => (app) => {
    @Catch()
    class Everything {
      catch(error, host) {
        const status = error instanceof HttpException ? error.getStatus() : 500;
        app.get(HttpAdapterHost).httpAdapter.reply(host.switchToHttp().getResponse(), bodyOf(error), status);
      }
    }
    app.useGlobalFilters(new Everything());
  };
  const SAFE = { statusCode: 403, code: 'TENANT_MISSING', message: 'The request is not allowed on this data.' };

  it('gives a catch-all filter the status and a safe body, and still logs the cause', async () => {
    const { request } = await start(
      {},
      catchAll((error) => error.getResponse()),
    );
    for (const path of ['/list', '/guarded']) expect(await request(path)).toEqual({ status: 403, body: SAFE });
    expect(await request('/unpaged')).toMatchObject({
      status: 500,
      body: { code: 'NOTHING_PAGED', message: 'Internal server error' },
    });
    expect((await request('/unpaged?pageNo=x')).body.message).toMatch(/"pageNo" must be/);
    expect(logged(/^[A-Z_]+: /).map((line) => line.slice(0, 28))).toEqual([
      'TENANT_MISSING: Table "post"',
      'TENANT_MISSING: Table "post"',
      'NOTHING_PAGED: PostsControll',
    ]);
  });

  it("shows no table to a filter that sends the error's message or its fields", async () => {
    const errors = [];
    const { request } = await start(
      {},
      catchAll((error) => (errors.push(error), { ...error, message: error.message })),
    );
    const { body } = await request('/list');
    expect([body.message, /post|titlesIn/i.test(JSON.stringify(body))]).toEqual([SAFE.message, false]);
    expect((await request('/guarded')).body.message).toBe(SAFE.message);
    expect(errors[0]).toBeInstanceOf(DataGuardError);
    expect([errors[0].caller, errors[0].cause.message, errors[0].stack]).toEqual([
      'titlesIn',
      expect.stringMatching(/^Table "post"/),
      expect.stringMatching(/^DataGuardError: Table "post"/),
    ]);
    expect((await request('/caught')).body.message).toMatch(/^Table "post"/);
  });

  const envelope = (app) =>
    app.useGlobalInterceptors({
      intercept: (_context, next) => next.handle().pipe(map((data) => ({ code: 0, data }))),
    });

  it('serves the metrics as plain text under a response envelope, and says that they are open', async () => {
    const { request, guard } = await start({}, (app) => envelope(app.setGlobalPrefix('api')));
    expect((await request('/api/list', 1)).body).toEqual({ code: 0, data: [] });
    const { status, body, headers } = await request('/api/metrics');
    expect([status, body.slice(0, 6), headers.get('content-type')]).toEqual([
      200,
      '# HELP',
      expect.stringMatching(/^text\/plain/),
    ]);
    expect(guard.report()[0].metrics).toEqual({ path: '/api/metrics', servedBy: 'guard', isOpen: true });
    expect(logged(/Metrics are at GET \/api\/metrics, open to anyone/)).toHaveLength(1);
  });

  it('serves them only for the token', async () => {
    const { request, guard } = await start({ metrics: { token: 's3cret' } }, envelope);
    const statusFor = async (authorization) =>
      (await request('/metrics', undefined, { headers: authorization && { authorization } })).status;
    const tried = [undefined, 'Bearer', 'Bearer s3cre', 'Bearer s3crets', 's3cret', 'Bearer s3cret', 'bearer s3cret'];
    expect(await Promise.all(tried.map(statusFor))).toEqual([401, 401, 401, 401, 401, 200, 200]);
    expect((await request('/metrics')).body).toBe('Unauthorized');
    expect([guard.report()[0].metrics.isOpen, logged(/behind metrics\.token/).length, logged(/s3cret/)]).toEqual([
      false,
      1,
      [],
    ]);
    guard.configure({ metrics: false });
    expect(await statusFor(undefined)).toBe(404);
  });

  it("warns that the token does not protect the application's own route", async () => {
    const { guard } = await start({ metrics: { token: 's3cret' } }, undefined, [
      PrometheusModule.register({ defaultMetrics: { enabled: false } }),
    ]);
    expect(guard.report()[0].metrics).toEqual({ path: '/metrics', servedBy: 'application', isOpen: true });
    expect(logged(/metrics\.token does not protect GET \/metrics/)).toHaveLength(1);
  });

  it('reports no endpoint where there is none', async () => {
    const { guard } = await start({ metrics: { endpoint: false } });
    expect([guard.report()[0].metrics, logged(/Metrics are/)]).toEqual([undefined, []]);
  });
});
