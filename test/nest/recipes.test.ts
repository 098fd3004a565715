import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get, Inject, Injectable, UseGuards } from '@nestjs/common';
import { GraphQLModule, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { ClsPluginTransactional, Transactional, TransactionHost } from '@nestjs-cls/transactional';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { ClsModule } from 'nestjs-cls';
import { DataGuard, DataGuardModule, SkipTenant } from 'nestjs-data-guard';
import { paginate } from 'nestjs-paginate';
import { EventEmitter, on } from 'node:events';
import { DataSource } from 'typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Post } from '../support/entities';
import { expectRefusal } from '../support/harness';
import { FIELD_RESOLVER_SETUPS, principal, startApp, titlesIn, typeorm } from '../support/nest';

async function start({ imports = [], ...rest } = {}, options = {}, prepare?) {
  const started = await startApp(
    {
      imports: [typeorm(), DataGuardModule.forRoot({ tenant: true, ...options }), ...imports],
      ...rest,
    },
    undefined,
    prepare,
  );
  onTestFinished(() => started.app.close());
  await started.seed();
  return { ...started, guard: started.app.get(DataGuard), dataSource: started.app.get(DataSource) };
}

describe('recipes', () => {
  it('login: an auth guard finds the user, and request.user becomes the principal', async () => {
    @Injectable()
    class Login {
      constructor(@Inject(DataSource) private dataSource) {}
      @SkipTenant({ tables: [Post] })
      async canActivate(context) {
        const request = context.switchToHttp().getRequest();
        request.user = await this.dataSource.manager.findOneBy(Post, { title: request.query.as });
        return request.user !== null;
      }
    }
    @Controller()
    class Posts {
      constructor(@Inject(DataSource) private dataSource) {}
      @Get() @UseGuards(Login) list() {
        return titlesIn(this.dataSource);
      }
    }
    const { request } = await start({ controllers: [Posts] });
    expect([(await request('/?as=two')).body, (await request('/?as=none')).status]).toEqual([['two'], 403]);
  });

  it('jobs: one run for each tenant', async () => {
    const { guard, dataSource } = await start();
    class Nightly {
      @SkipTenant()
      async run() {
        const tenants = await dataSource.query('SELECT DISTINCT tenant_id FROM post ORDER BY 1');
        return Promise.all(
          tenants.map(({ tenant_id: tenantId }) => guard.runAs({ tenantId }, () => titlesIn(dataSource))),
        );
      }
    }
    expect(await new Nightly().run()).toEqual([['one'], ['two']]);
  });

  it('queues: the principal travels in the message', async () => {
    const { guard, dataSource } = await start();
    const queue = new EventEmitter();
    const messages = on(queue, 'message');
    for (const tenantId of [2, 1])
      guard.runAs({ tenantId }, () => queue.emit('message', JSON.stringify({ principal: { tenantId } })));
    for (const expected of [['two'], ['one']]) {
      const { principal } = JSON.parse((await messages.next()).value[0]);
      await expectRefusal(titlesIn(dataSource), 'TENANT_MISSING');
      expect(await guard.runAs(principal, () => titlesIn(dataSource))).toEqual(expected);
    }
  });

  it.each(FIELD_RESOLVER_SETUPS)('GraphQL: resolvers and their fields, with %s', async (_name, options, imports) => {
    @Resolver('Blog')
    class Blogs {
      constructor(@Inject(DataSource) private dataSource) {}
      @Query('blog') async blog() {
        return { titles: await titlesIn(this.dataSource) };
      }
      @ResolveField('again') again() {
        return titlesIn(this.dataSource);
      }
    }
    const typeDefs = 'type Blog { titles: [String], again: [String] } type Query { blog: Blog }';
    const graphql = GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs, playground: false, ...options });
    const { request } = await start({ imports: [...imports, graphql], providers: [Blogs] }, { principal });
    const init = {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: '{"query":"{ blog { titles again } }"}',
    };
    const [one, two, none] = await Promise.all([1, 2, undefined].map((tenant) => request('/graphql', tenant, init)));
    expect([one.body.data.blog, two.body.data.blog]).toEqual([
      { titles: ['one'], again: ['one'] },
      { titles: ['two'], again: ['two'] },
    ]);
    expect(none.body.errors).toMatchObject([{ extensions: { code: 'TENANT_MISSING' } }]);
  });

  it("GraphQL: a field resolver has the user's principal, not the middleware's", async () => {
    @Resolver('Blog')
    class Blogs {
      constructor(@Inject(DataSource) private dataSource) {}
      @Query('blog') blog() {
        return {};
      }
      @ResolveField('titles') titles() {
        return titlesIn(this.dataSource);
      }
    }
    const typeDefs = 'type Blog { titles: [String] } type Query { blog: Blog }';
    const imports = [
      ClsModule.forRoot({ middleware: { mount: true } }),
      GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs, playground: false }),
    ];
    const { request } = await start({ imports, providers: [Blogs] }, { principal }, (app) =>
      app.use((_request, _response, next) => app.get(DataGuard).runAs({ tenantId: 1 }, next)),
    );
    const init = {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: '{"query":"{ blog { titles } }"}',
    };
    const answers = await Promise.all([2, undefined].map((tenant) => request('/graphql', tenant, init)));
    expect(answers.map(({ body }) => body.data.blog.titles)).toEqual([['two'], ['one']]);
  });

  it('@nestjs-cls/transactional: isolates inside its transaction, and rolls back on a refusal', async () => {
    @Controller()
    class Posts {
      constructor(@Inject(TransactionHost) private host) {}
      @Get('add') @Transactional() async add() {
        await this.host.tx.save(Post, { title: 'added' });
        return titlesIn({ manager: this.host.tx });
      }
      @Get('fail') @Transactional() async fail() {
        await this.add();
        await this.host.tx.insert(Post, { tenantId: 9 });
      }
    }
    const plugins = [
      new ClsPluginTransactional({ adapter: new TransactionalAdapterTypeOrm({ dataSourceToken: DataSource }) }),
    ];
    const { request } = await start({ imports: [ClsModule.forRoot({ plugins })], controllers: [Posts] }, { principal });
    expect((await request('/fail', 2)).status).toBe(403);
    expect((await request('/add', 2)).body).toEqual(['two', 'added']);
  });

  it('nestjs-paginate: its pages and totals are isolated', async () => {
    const { guard, dataSource } = await start({}, { limit: { rows: 1 } });
    const posts = dataSource.getRepository(Post);
    const page = await guard.runAs({ tenantId: 1 }, async () => {
      await posts.save([
        { title: 'b', notes: [{}, {}] },
        { title: 'a', notes: [{}] },
      ]);
      return paginate({ path: '/', limit: 2, sortBy: [['title', 'ASC']] }, posts, {
        sortableColumns: ['title'],
        relations: { notes: true },
      });
    });
    expect([page.meta.totalItems, page.data.map((post) => [post.title, post.notes.length])]).toEqual([
      3,
      [
        ['a', 1],
        ['b', 2],
      ],
    ]);
  });
});
