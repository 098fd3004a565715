import { Controller, Get, Inject, Injectable, Module, Post as HttpPost, UseGuards } from '@nestjs/common';
import { DataGuard, DataGuardModule } from 'nestjs-data-guard';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { DataSource } from 'typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import { range } from '../support/harness';
import { PLATFORMS, titlesIn, typeorm, useApps } from '../support/nest';

@Injectable()
class TenantMiddleware {
  constructor(@Inject(DataGuard) private guard) {}
  use({ headers }, _response, next) {
    if (headers['x-tenant']) this.guard.runAs({ tenantId: Number(headers['x-tenant']) }, next);
    else next();
  }
}

@Module({})
class TenantModule {
  configure(consumer) {
    consumer.apply(TenantMiddleware).forRoutes(PostsController);
  }
}

@Injectable()
class Login {
  constructor(@Inject(DataSource) private dataSource) {}
  async canActivate(context) {
    const request = context.switchToHttp().getRequest();
    request.user = JSON.parse(request.headers['x-user']);
    return (await titlesIn(this.dataSource)).length === 1;
  }
}

@Controller('posts')
class PostsController {
  constructor(
    @Inject(DataSource) private dataSource,
    @Inject(DataGuard) private guard,
  ) {}
  @Get() list() {
    return titlesIn(this.dataSource);
  }
  @HttpPost() post() {
    return this.list();
  }
  @Get('mine') @UseGuards(Login) async mine() {
    return { principal: this.guard.principal, titles: await this.list() };
  }
}

describe.each(PLATFORMS)('a principal from middleware on $platform', ({ adapter }) => {
  const startApp = useApps();
  async function start(options = {}, prepare?) {
    const imports = [DataGuardModule.forRoot({ tenant: true, ...options }), typeorm(), TenantModule];
    const started = await startApp({ imports, controllers: [PostsController] }, adapter(), prepare);
    await started.seed();
    return started;
  }
  const asUser = (user) => ({ headers: { 'x-user': JSON.stringify(user) } });

  it('holds in the handler when there is no user, for its own request alone', async () => {
    const { request } = await start();
    const post = { method: 'POST', body: '{}', headers: { 'content-type': 'application/json' } };
    const answers = await Promise.all(range(60, (n) => request('/posts', n % 3, n % 2 ? post : {})));
    expect(answers.map(({ body }) => body.code ?? body[0])).toEqual(
      range(60, (n) => ['TENANT_MISSING', 'one', 'two'][n % 3]),
    );
  });

  it("holds in Nest's guards, and gives way to the user whole", async () => {
    const { request } = await start();
    expect((await request('/posts/mine', 1, asUser({ tenantId: 2 }))).body).toEqual({
      principal: { tenantId: 2 },
      titles: ['two'],
    });
    expect((await request('/posts/mine', 1, asUser({ userId: 7 }))).body.code).toBe('TENANT_MISSING');
  });

  it('is given to the principal option', async () => {
    const principal = (context, outer) => ({ ...outer, userId: context.switchToHttp().getRequest().user.id });
    const { request } = await start({ principal });
    expect((await request('/posts/mine', 2, asUser({ id: 7 }))).body).toEqual({
      principal: { tenantId: 2, userId: 7 },
      titles: ['two'],
    });
  });

  it('is not that of a runAs() around the start', async () => {
    const { request } = await new DataGuard().runAs({ tenantId: 1 }, start);
    expect((await request('/posts')).body.code).toBe('TENANT_MISSING');
  });

  it("is not another request's, in whose context a callback has gone on", async () => {
    const waiting = [];
    const batch = (guard) => (request, _response, next) => {
      if (!request.headers['x-leads']) return void waiting.push(next);
      guard.runAs({ tenantId: 2 }, () => [waiting.pop(), next].forEach((each) => each()));
    };
    const { request } = await start({}, (app) => app.use(batch(app.get(DataGuard))));
    const anonymous = request('/posts');
    await expect.poll(() => waiting.length).toBe(1);
    expect((await request('/posts', undefined, { headers: { 'x-leads': 'yes' } })).body).toEqual(['two']);
    expect((await anonymous).body.code).toBe('TENANT_MISSING');
  });

  it('is told apart on a server of the host, or under inject(), too', async () => {
    const { app, guard } = await start();
    const instance = app.getHttpAdapter().getInstance();
    const server = createServer(instance.routing ?? instance).listen(0, '127.0.0.1');
    onTestFinished(() => server.close().closeAllConnections());
    await once(server, 'listening');
    const ask = async (headers) =>
      instance.inject
        ? (await app.inject({ url: '/posts', headers })).json()
        : (await fetch(`http://127.0.0.1:${server.address().port}/posts`, { headers })).json();
    expect(await ask({ 'x-tenant': '2' })).toEqual(['two']);
    expect((await guard.runAs({ tenantId: 1 }, () => ask({}))).code).toBe('TENANT_MISSING');
  });

  it('is read by guard.principal, as a copy', async () => {
    const { guard, dataSource } = await start();
    expect(guard.principal).toBeUndefined();
    await guard.runAs({ tenantId: 1 }, async () => {
      guard.principal.tenantId = 2;
      expect([guard.principal, await titlesIn(dataSource)]).toEqual([{ tenantId: 1 }, ['one']]);
    });
  });
});
