import {
  Catch,
  Controller,
  Get,
  Inject,
  Post,
  Req,
  Res,
  StreamableFile,
  UseFilters,
  UseGuards,
  UseInterceptors,
  Version,
  VersioningType,
} from '@nestjs/common';
import { FileInterceptor } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import { ClsModule } from 'nestjs-cls';
import { DataGuard, DataGuardModule, DataScope, SkipTenant } from 'nestjs-data-guard';
import { AsyncResource } from 'node:async_hooks';
import { EventEmitter, once } from 'node:events';
import { connect } from 'node:net';
import { PassThrough, Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { DataSource } from 'typeorm';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { range } from '../support/harness';
import { typeorm } from '../support/nest';

const HOSTS = {
  'no CLS': [],
  'CLS by enterWith': [ClsModule.forRoot({ middleware: { mount: true, useEnterWith: true } })],
};
const cases = ['Express', 'Fastify'].flatMap((platform) => Object.keys(HOSTS).map((host) => ({ platform, host })));

describe.each(cases)('the principal of a request on $platform with $host', ({ platform, host }) => {
  let app, url, guard, dataSource;
  /** The ids of the rows that the caller sees. */
  const read = () =>
    dataSource.query('SELECT id FROM doc').then(
      (rows) => rows.map(({ id }) => id).join(),
      ({ code }) => code,
    );
  const download = () =>
    new StreamableFile(
      Readable.from(
        (async function* () {
          await sleep(2);
          yield await read();
        })(),
      ),
    );
  const reads = (count) =>
    Readable.from(
      (async function* () {
        for (let left = count; left > 0; left--) yield `${await read()} `;
      })(),
      { highWaterMark: 1 },
    );
  const seen = { before: [], finished: [], guards: [], later: undefined, kept: undefined };

  class Oops extends Error {}
  @Catch(Oops)
  class OopsFilter {
    async catch(_error, context) {
      await sleep(2);
      context
        .switchToHttp()
        .getResponse()
        .send(await read());
      seen.later = sleep(20).then(read);
    }
  }
  const fileFilter = (request, _file, accept) => read().then((ids) => accept(null, Boolean((request.seen = ids))));
  const keeping = { canActivate: () => Boolean((seen.kept = AsyncResource.bind(read))) };
  const reading = { canActivate: async () => seen.guards.push(await read()) > 0 };
  const atEnd = (request) => new Promise((done) => (request.raw ?? request).resume().once('end', () => done(read())));

  const [diverted, elsewhere] = [new EventEmitter(), AsyncResource.bind((work) => work())];
  /** As compression does with `drain`. */
  function divert(response) {
    const { on } = response;
    response.on = (event, listener) =>
      event === 'diverted' ? diverted.once(event, listener) : on.call(response, event, listener);
  }

  @Controller()
  class Docs {
    constructor(@Inject(DataGuard) private guard) {}
    @Get('slow') @UseGuards(reading) slow() {
      return sleep(30).then(read);
    }
    @Get('file') file() {
      return download();
    }
    @Get('scoped-file') @DataScope() scopedFile() {
      return download();
    }
    @Get('piped-file') @DataScope() pipedFile() {
      return new StreamableFile(reads(30).pipe(new PassThrough({ highWaterMark: 1 })));
    }
    @Get('all-file') @SkipTenant() allFile() {
      return download();
    }
    @Get('other-file') otherFile() {
      return this.guard.runAs({ tenantId: 2 }, download);
    }
    @Get('filter') @UseFilters(OopsFilter) filter() {
      throw new Oops();
    }
    @Post('upload') @UseInterceptors(FileInterceptor('file', { fileFilter })) upload(@Req() request) {
      return request.seen;
    }
    @Post('body') body(@Req() request) {
      return atEnd(request);
    }
    @Post('scoped-body') @DataScope() scopedBody(@Req() request) {
      return atEnd(request);
    }
    @Get('diverted') @DataScope() diverted(@Res({ passthrough: true }) response) {
      return new Promise((done) => {
        (response.raw ?? response).on('diverted', () => done(read()));
        elsewhere(() => diverted.emit('diverted'));
      });
    }
    @Get('later') @UseGuards(keeping) later(@Res() response) {
      response.send('sent');
      seen.later = sleep(20).then(read);
    }
    @Get('versioned') @Version('1') first() {
      return 'first';
    }
    @Get('versioned') @Version('2') second() {
      return read();
    }
  }

  beforeAll(async () => {
    const principal = (context) => ({
      tenantId: Number(context.switchToHttp().getRequest().headers['x-tenant']),
      deptId: 1,
      scopes: [{ type: 'dept' }],
    });
    const imports = [typeorm({ entities: [] }), ...HOSTS[host], DataGuardModule.forRoot({ tenant: true, principal })];
    const module = await Test.createTestingModule({ imports, controllers: [Docs] }).compile();
    const options = { logger: false, forceCloseConnections: true };
    const adapter = platform === 'Fastify' && new FastifyAdapter({ forceCloseConnections: true });
    if (adapter) adapter.getInstance().addContentTypeParser('*', (_request, _body, done) => done(null));
    app = adapter ? module.createNestApplication(adapter, options) : module.createNestApplication(options);
    app.enableVersioning({ type: VersioningType.HEADER, header: 'x-version' });
    const middleware = (request, response, next) => {
      if (request.url === '/diverted') divert(response.raw ?? response);
      seen.before.push(read());
      (response.raw ?? response).on('finish', () => seen.finished.push(read()));
      next();
    };
    // On Nest 9, Fastify has no use() before the application is initialised.
    if (adapter) adapter.getInstance().addHook('onRequest', middleware);
    else app.use(middleware);
    [guard, dataSource] = [app.get(DataGuard), app.get(DataSource)];
    await guard.unguarded('test', async () => {
      await dataSource.query('CREATE TABLE doc (id INT, tenant_id INT, dept_id INT)');
      await dataSource.query('INSERT INTO doc VALUES (11, 1, 1), (12, 1, 2), (21, 2, 1)');
    });
    await app.listen(0, '127.0.0.1');
    url = new URL(await app.getUrl());
  });
  afterAll(() => app.close());

  async function ask(path, tenant = 1, headers = {}) {
    const body = /upload|body/.test(path) ? new FormData() : undefined;
    body?.set('note', 'x'.repeat(300_000));
    body?.set('file', new Blob(['x']), 'a.txt');
    const method = body ? 'POST' : 'GET';
    return (
      await fetch(new URL(path, url), { method, body, headers: { 'x-tenant': String(tenant), ...headers } })
    ).text();
  }

  it.each(['file', 'filter', 'body', ...(platform === 'Express' ? ['upload'] : [])])('reaches the %s', async (path) => {
    expect(await Promise.all(range(6, (n) => ask(path, (n % 2) + 1)))).toEqual(
      range(6, (n) => (n % 2 ? '21' : '11,12')),
    );
  });

  it.each([
    ['scoped-file', '11'],
    ['scoped-body', '11'],
    ['diverted', '11'],
    ['piped-file', '11 '.repeat(30)],
    ['all-file', '11,12,21'],
    ['other-file', '21'],
  ])("reaches the %s with the handler's rules", async (path, ids) => {
    expect(await ask(path)).toBe(ids);
  });

  it.each(['one after the other', 'pipelined'])('does not reach the next request on its socket, %s', async (how) => {
    await ask('slow');
    Object.assign(seen, { before: [], finished: [], guards: [] });
    const socket = connect(Number(url.port), url.hostname);
    const send = (tenant) => socket.write(`GET /slow HTTP/1.1\r\nHost: test\r\nx-tenant: ${tenant}\r\n\r\n`);
    send(1);
    await (how === 'pipelined'
      ? vi.waitFor(() => expect(seen.guards).toHaveLength(1), { interval: 1 })
      : once(socket, 'data'));
    send(2);
    await vi.waitFor(() => expect(seen.finished).toHaveLength(2));
    socket.destroy();
    expect([...(await Promise.all(seen.before)), ...seen.guards]).toEqual(range(4, () => 'TENANT_MISSING'));
    expect(await Promise.all(seen.finished)).toEqual(['11,12', '21']);
  });

  it('stays with work that the handler has started, and not with a callback that is older', async () => {
    await ask('later', 2);
    expect([await seen.later, await seen.kept()]).toEqual(['21', 'TENANT_MISSING']);
  });

  it('stays with an exception filter that goes on after it has answered', async () => {
    await ask('filter', 2);
    expect(await seen.later).toBe('21');
  });

  it("does not reach what the caller pipes into a transform, or a stream's error listener", async () => {
    await guard.runAs({ tenantId: 1 }, async () => {
      const transform = guard.runAs({ tenantId: 2 }, () => new PassThrough({ highWaterMark: 1 }));
      expect((await reads(30).pipe(transform).toArray()).join('')).toBe('11,12 '.repeat(30));
      const failing = guard.unguarded('test', () => new Readable({ read: () => failing.destroy(new Error('broken')) }));
      expect(await new Promise((done) => failing.on('error', () => done(read())).resume())).toBe('11,12');
    });
  });

  it('leaves versioned routes working', async () => {
    expect([await ask('versioned', 2, { 'x-version': '1' }), await ask('versioned', 2, { 'x-version': '2' })]).toEqual([
      'first',
      '21',
    ]);
  });

  it("does not reach a stream's reader", async () => {
    const stream = guard.runAs({ tenantId: 2 }, download).getStream();
    const outcome = await guard.runAs(
      { tenantId: 1 },
      () => new Promise((done) => stream.on('data', async (made) => done([made, await read()]))),
    );
    expect(outcome).toEqual(['21', '11,12']);
  });
});
