import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get, Inject, Injectable, Module, Param, Post as HttpPost } from '@nestjs/common';
import { GraphQLModule, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { DataGuard, DataGuardModule, RunAs } from 'nestjs-data-guard';
import { DataSource } from 'typeorm';
import { afterAll, beforeAll, beforeEach, expect, it, onTestFinished } from 'vitest';
import { Post } from '../support/entities';
import { logged } from '../support/logs';
import { startApp, titlesIn, typeorm } from '../support/nest';

const asked = [];

/** The header names the user, who reads the post of that id and changes none. */
@Injectable()
class Abilities {
  constructor(@Inject(DataSource) private dataSource) {}

  async createFor({ userId }) {
    asked.push(userId);
    const post = await this.dataSource.manager.findOneByOrFail(Post, { id: userId });
    return [
      { action: 'manage', subject: 'Post', conditions: { title: post.title } },
      { action: 'update', subject: 'Post', inverted: true, reason: 'Posts are final.' },
    ];
  }
}

@Module({ providers: [Abilities], exports: [Abilities] })
class CaslModule {}

@Controller()
class Posts {
  constructor(@Inject(DataSource) private dataSource) {}

  @Get() thrice() {
    return Promise.all([1, 2, 3].map(() => titlesIn(this.dataSource)));
  }

  @HttpPost('posts/:id') rename(@Param('id') id) {
    return this.dataSource.manager.save(Post, { id: Number(id), title: 'new' });
  }

  @RunAs(() => ({ userId: 2 })) job() {
    return titlesIn(this.dataSource);
  }
}

@Resolver('Shelf')
class Shelves {
  constructor(@Inject(DataSource) private dataSource) {}

  @Query('shelves') shelves() {
    return [{}, {}];
  }

  @ResolveField('titles') titles() {
    return titlesIn(this.dataSource);
  }
}

function principal(context) {
  const { headers } = context.getType() === 'http' ? context.switchToHttp().getRequest() : context.getArgByIndex(2).req;
  return { userId: Number(headers['x-tenant']) };
}

let started;
beforeAll(async () => {
  started = await startApp({
    imports: [
      typeorm(),
      DataGuardModule.forRootAsync({
        imports: [CaslModule],
        inject: [Abilities],
        useFactory: (abilities) => ({
          principal,
          permissions: { tables: [Post], for: (user) => abilities.createFor(user) },
        }),
      }),
      GraphQLModule.forRoot({
        driver: ApolloDriver,
        fieldResolverEnhancers: ['interceptors'],
        typeDefs: 'type Shelf { titles: [String] } type Query { shelves: [Shelf] }',
      }),
    ],
    controllers: [Posts],
    providers: [Shelves],
  });
  await started.seed();
});
beforeEach(() => void (asked.length = 0));
afterAll(() => started.app.close());

it('asks for the rules once for each of several requests at a time, and for a job', async () => {
  const answers = await Promise.all([1, 2, 1].map(async (user) => (await started.request('/', user)).body.flat()));
  expect(answers).toEqual(['one', 'two', 'one'].map((title) => [title, title, title]));
  expect([await started.app.get(Posts).job(), asked.sort()]).toEqual([['two'], [1, 1, 2, 2]]);
});

it("asks once for all of a GraphQL request's field resolvers", async () => {
  const body = JSON.stringify({ query: '{ shelves { titles } }' });
  const answer = await started.request('/graphql', 2, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body,
  });
  expect([answer.body, asked]).toEqual([{ data: { shelves: [{ titles: ['two'] }, { titles: ['two'] }] } }, [2]]);
});

it("logs a rule's reason, and answers with none of it", async () => {
  expect(await started.request('/posts/1', 1, { method: 'POST' })).toEqual({
    status: 403,
    body: { statusCode: 403, code: 'PERMISSION_DENIED', message: 'The request is not allowed on this data.' },
  });
  expect(logged(/may not update that row of "post".*Posts are final/)).toHaveLength(1);
});

it('fails a request whose rules cannot be had', async () => {
  expect((await started.request('/', 9)).status).toBe(500);
});

it('shares no principal between resolvers that only its getters tell apart', async () => {
  class User {
    #id;
    constructor(id) {
      this.#id = id;
    }
    get userId() {
      return this.#id;
    }
  }
  const guard = started.app.get(DataGuard);
  guard.configure({ principal: (context) => new User(context.getArgByIndex(3).path.prev?.key === 0 ? 1 : 2) });
  onTestFinished(() => guard.configure({ principal }));
  const body = JSON.stringify({ query: '{ shelves { titles } }' });
  const answer = await started.request('/graphql', 2, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body,
  });
  expect(answer.body.data.shelves).toEqual([{ titles: ['one'] }, { titles: ['two'] }]);
});
