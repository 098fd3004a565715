import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get, Global, Inject, Injectable, Module, Scope, UseGuards, UseInterceptors } from '@nestjs/common';
import { NestFactory, REQUEST } from '@nestjs/core';
import { GraphQLModule, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { ClsModule } from 'nestjs-cls';
import { DataGuard, DataGuardModule, PrincipalInterceptor } from 'nestjs-data-guard';
import { once } from 'node:events';
import { Agent, request as httpRequest } from 'node:http';
import { text } from 'node:stream/consumers';
import { firstValueFrom } from 'rxjs';
import { DataSource } from 'typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import WebSocket from 'ws';
import { logged, logger } from '../support/logs';
import { seedPosts, startApp, titlesIn, typeorm } from '../support/nest';
import { freePort } from '../support/processes';

const USERS = { ada: { tenantId: 1 }, bob: { tenantId: 2 } };
const httpRecipe = (context) => context.switchToHttp().getRequest().user;
const titlesOrCode = (dataSource) => titlesIn(dataSource).catch(({ code }) => code);

/** The recipe of docs/context.md. */
function principal(context) {
  if (context.getType() === 'rpc') return context.switchToRpc().getContext().user;
  if (context.getType() === 'ws') return context.switchToWs().getClient().user;
  return context.switchToHttp().getRequest().user;
}

const signIn = {
  canActivate(context) {
    if (context.getType() === 'http') {
      const request = context.switchToHttp().getRequest();
      request.user = USERS[request.query.token];
    } else context.switchToRpc().getContext().user = USERS[context.switchToRpc().getData().token];
    return true;
  },
};

function moduleOf(metadata, options) {
  @Module({
    ...metadata,
    imports: [typeorm(), DataGuardModule.forRoot({ tenant: true, ...options }), ...(metadata.imports ?? [])],
  })
  class AppModule {}
  return AppModule;
}

async function create(metadata, options) {
  const app = await NestFactory.create(moduleOf(metadata, options), { logger, forceCloseConnections: true });
  onTestFinished(() => app.close());
  await seedPosts(app);
  return app;
}

describe('a microservice', () => {
  @Controller()
  @UseGuards(signIn)
  class Posts {
    constructor(@Inject(DataSource) private dataSource) {}
    @Get() page() {
      return titlesOrCode(this.dataSource);
    }
    @MessagePattern('list') list() {
      return titlesOrCode(this.dataSource);
    }
    @MessagePattern('intercepted') @UseInterceptors(PrincipalInterceptor) intercepted() {
      return titlesOrCode(this.dataSource);
    }
  }
  async function transport() {
    const settings = { transport: Transport.TCP, options: { host: '127.0.0.1', port: await freePort() } };
    const client = ClientProxyFactory.create(settings);
    const send = (pattern, data) => firstValueFrom(client.send(pattern, data));
    return { settings, client, send };
  }
  async function alone(options) {
    const { settings, client, send } = await transport();
    const app = await NestFactory.createMicroservice(moduleOf({ controllers: [Posts] }, options), {
      ...settings,
      logger,
    });
    onTestFinished(() => Promise.resolve(client.close()).then(() => app.close()));
    await seedPosts(app);
    await app.listen();
    return send;
  }

  it.each([
    ['no principal option', undefined],
    ['the recipe for HTTP', httpRecipe],
    ['a header', (context) => ({ tenantId: context.switchToHttp().getRequest().headers['x-tenant'] })],
  ])('lets no message choose its tenant, with %s', async (_name, resolve) => {
    const send = await alone({ principal: resolve });
    expect(await send('list', { user: { tenantId: 2 }, headers: { 'x-tenant': 2 } })).toBe('TENANT_MISSING');
  });

  it('runs each message on one socket as whoever its guard has signed in', async () => {
    const send = await alone({ principal });
    const answers = await Promise.all(['ada', 'bob', 'eve'].map((token) => send('list', { token, user: USERS.ada })));
    expect(answers).toEqual([['one'], ['two'], 'TENANT_MISSING']);
  });

  it.each([
    [true, ['two']],
    [false, 'TENANT_MISSING'],
  ])('in a hybrid application with inheritAppConfig %s', async (inheritAppConfig, expected) => {
    const { settings, client, send } = await transport();
    const app = await create({ controllers: [Posts] }, { principal });
    onTestFinished(() => Promise.resolve(client.close()));
    app.connectMicroservice(settings, { inheritAppConfig });
    await app.startAllMicroservices();
    await app.listen(0, '127.0.0.1');
    expect(await (await fetch(`${await app.getUrl()}?token=ada`)).json()).toEqual(['one']);
    expect([await send('list', { token: 'bob' }), await send('intercepted', { token: 'bob' })]).toEqual([
      expected,
      ['two'],
    ]);
  });
});

describe('a WebSocket gateway', () => {
  @WebSocketGateway()
  @UseInterceptors(PrincipalInterceptor)
  class Posts {
    constructor(@Inject(DataSource) private dataSource) {}
    handleConnection(client, request) {
      client.user = USERS[new URL(request.url, 'ws://test').searchParams.get('token')];
    }
    @SubscribeMessage('list') list() {
      return titlesOrCode(this.dataSource);
    }
  }

  it.each([principal, httpRecipe])("runs each message as its socket's user, whatever it holds", async (resolve) => {
    const app = await create({ providers: [Posts] }, { principal: resolve });
    await app.useWebSocketAdapter(new WsAdapter(app)).listen(0, '127.0.0.1');
    const list = async (token) => {
      const socket = new WebSocket(`${(await app.getUrl()).replace('http', 'ws')}/?token=${token}`);
      await once(socket, 'open');
      socket.send(JSON.stringify({ event: 'list', data: { user: USERS.bob }, user: USERS.bob }));
      const [answer] = await once(socket, 'message');
      socket.terminate();
      return JSON.parse(answer);
    };
    expect(await Promise.all(['ada', 'bob', 'eve'].map(list))).toEqual([['one'], ['two'], 'TENANT_MISSING']);
  });
});

describe('GraphQL', () => {
  @Resolver('Blog')
  class Blogs {
    constructor(@Inject(DataSource) private dataSource) {}
    @Query('blog') blog() {
      return { user: USERS.bob };
    }
    @ResolveField('titles') titles() {
      return titlesIn(this.dataSource);
    }
  }

  it.each([
    ['field resolver interceptors', { fieldResolverEnhancers: ['interceptors'] }, []],
    ['CLS by enterWith', {}, [ClsModule.forRoot({ middleware: { mount: true, useEnterWith: true } })]],
  ])(
    'takes the recipe for HTTP to mean the request, and leaves nothing on the socket, with %s',
    async (_name, options, imports) => {
      const typeDefs = 'type Blog { titles: [String] } type Query { blog: Blog }';
      const graphql = GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs, playground: false, ...options });
      const app = await create({ imports: [...imports, graphql], providers: [Blogs] }, { principal: httpRecipe });
      const before = [];
      app.use((request, _response, next) => {
        before.push(titlesOrCode(app.get(DataSource)));
        request.user = USERS.ada;
        next();
      });
      await app.listen(0, '127.0.0.1');
      const init = {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        agent: new Agent({ keepAlive: true, maxSockets: 1 }),
      };
      for (let round = 0; round < 2; round++) {
        const sent = httpRequest(`${await app.getUrl()}/graphql`, init).end('{"query":"{ blog { titles } }"}');
        expect(JSON.parse(await text((await once(sent, 'response'))[0])).data.blog.titles).toEqual(['one']);
      }
      init.agent.destroy();
      expect(await Promise.all(before)).toEqual(['TENANT_MISSING', 'TENANT_MISSING']);
    },
  );
});

describe('a data source for each request', () => {
  @Injectable()
  class Tenancy {
    constructor(@Inject(REQUEST) readonly request) {}
  }
  async function useFactory(guard) {
    const dataSource = await new DataSource({ type: 'sqljs' }).initialize();
    await dataSource.query('CREATE TABLE doc AS SELECT 1 AS tenant_id UNION SELECT 2');
    return guard.attach(dataSource);
  }

  it.each([
    ['its scope', { scope: Scope.REQUEST, inject: [DataGuard] }],
    ['the request that it injects', { inject: [DataGuard, REQUEST] }],
    ['a provider that it injects', { inject: [DataGuard, Tenancy] }],
  ])('by %s lets the application start, and is guarded by its factory', async (_name, provider) => {
    @Global()
    @Module({ providers: [Tenancy, { provide: DataSource, useFactory, ...provider }], exports: [DataSource] })
    class Databases {}
    @Controller()
    class Docs {
      constructor(@Inject(DataSource) private dataSource) {}
      @Get() list() {
        return this.dataSource.query('SELECT tenant_id FROM doc').finally(() => this.dataSource.destroy());
      }
    }
    const guard = DataGuardModule.forRoot({ tenant: true, principal: () => USERS.bob });
    const { app, request } = await startApp({ imports: [Databases, guard], controllers: [Docs] });
    onTestFinished(() => app.close());
    expect([(await request('/')).body, logged(/only if its factory calls/).length]).toEqual([[{ tenant_id: 2 }], 1]);
  });

  it("in one module does not delay the guarding of TypeOrmModule's", async () => {
    @Module({ providers: [{ provide: DataSource, useFactory, scope: Scope.REQUEST, inject: [DataGuard] }] })
    class Databases {}
    let seen;
    @Global()
    @Module({})
    class Early {
      constructor(@Inject(DataSource) private dataSource) {}
      async onModuleInit() {
        seen = await titlesOrCode(this.dataSource);
      }
    }
    const { app } = await startApp({
      imports: [Early, typeorm(), Databases, DataGuardModule.forRoot({ tenant: true })],
    });
    onTestFinished(() => app.close());
    expect(seen).toBe('TENANT_MISSING');
  });
});
