import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get, Inject, Injectable, Sse, UnauthorizedException, UseInterceptors } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { GraphQLModule, GraphQLSchemaHost, Resolver, Subscription } from '@nestjs/graphql';
import { Interval, ScheduleModule } from '@nestjs/schedule';
import { DataGuard, DataGuardModule, Paginate, SkipTenant } from 'nestjs-data-guard';
import { EventEmitter, on } from 'node:events';
import { createRequire } from 'node:module';
import {
  concatMap,
  finalize,
  firstValueFrom,
  map,
  merge,
  NEVER,
  Observable,
  of,
  share,
  Subject,
  switchMap,
  take,
} from 'rxjs';
import { DataSource } from 'typeorm';
import { describe, expect, it } from 'vitest';
import { Post } from '../support/entities';
import { under } from '../support/harness';
import { PLATFORMS, principal, titlesIn, typeorm, useApps } from '../support/nest';

// Nest has loaded the CommonJS build, whose schemas the other would not take.
const { parse, subscribe } = createRequire(import.meta.url)('graphql');
const startApp = useApps();

async function start({ imports = [], ...metadata }, options = {}, adapter = undefined) {
  const guarding = DataGuardModule.forRoot({ tenant: true, principal, ...options });
  const started = await startApp({ imports: [typeorm(), guarding, ...imports], ...metadata }, adapter);
  await started.seed();
  /** With all that a publisher may have lifted. */
  return { ...started, asOther: (work) => started.guard.runAs({ tenantId: 2 }, () => under(SkipTenant(), work)) };
}

describe('a GraphQL subscription', () => {
  const events = new EventEmitter();

  @Resolver()
  class Posts {
    constructor(@Inject(DataSource) private dataSource) {}

    private async read(field) {
      return { [field]: (await titlesIn(this.dataSource)).join() };
    }
    @Subscription('generated') async *generated() {
      for await (const [field] of on(events, 'changed')) yield this.read(field);
    }
    @Subscription('lifted') @SkipTenant() async *lifted() {
      yield* this.generated();
    }
    @Subscription('both') @SkipTenant() both() {
      return this.written();
    }
    @Subscription('written') written() {
      const changes = on(events, 'changed');
      const next = async () => ({ value: await this.read((await changes.next()).value[0]) });
      return { [Symbol.asyncIterator]: () => ({ next, return: () => changes.return() }) };
    }
  }

  it.each([
    ['generated', 'one'],
    ['written', 'one'],
    ['lifted', 'one,two'],
    ['both', 'one,two'],
  ])('%s runs as its subscriber, for any number of events', async (field, titles) => {
    const typeDefs =
      'type Query { none: Int } type Subscription { generated: String, lifted: String, written: String, both: String }';
    const { app, asOther } = await start(
      { imports: [GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs })], providers: [Posts] },
      { budget: { statements: 1, mode: 'throw' } },
    );
    const { schema } = app.get(GraphQLSchemaHost);
    const contextValue = { req: { headers: { 'x-tenant': '1' } } };
    const results = await subscribe({ schema, document: parse(`subscription { ${field} }`), contextValue });
    for (let round = 0; round < 3; round++) {
      const result = asOther(() => results.next());
      await expect.poll(() => events.listenerCount('changed')).toBe(1);
      asOther(() => events.emit('changed', field));
      expect((await result).value.data[field]).toBe(titles);
    }
    await results.return();
    expect(events.listenerCount('changed')).toBe(0);
  });
});

describe.each(PLATFORMS)('an Observable that another tenant publishes to, on $platform', ({ adapter }) => {
  const changes = new Subject<void>();

  @Controller()
  class Posts {
    private readonly common;
    constructor(@Inject(DataSource) private dataSource) {
      this.common = changes.pipe(concatMap(this.read), share());
    }

    private read = () => titlesIn(this.dataSource);
    private first = (source) =>
      source.pipe(
        take(1),
        map((titles: string[]) => ({ data: titles.join() })),
      );

    @Sse('piped') piped() {
      return this.first(changes.pipe(concatMap(this.read)));
    }
    @Sse('merged') async merged() {
      return this.first(of(1).pipe(switchMap(() => merge(NEVER, changes.pipe(concatMap(this.read))))));
    }
    @Get('polled') polled() {
      return this.first(changes.pipe(concatMap(this.read)));
    }
    @Sse('decorated') @SkipTenant({ tables: ['tag'] }) decorated() {
      return this.piped();
    }
    @Sse('polling') polling() {
      const timer = setInterval(() => under(SkipTenant(), () => changes.next()), 5);
      return this.piped().pipe(finalize(() => clearInterval(timer)));
    }
    @Sse('shared') shared() {
      return this.first(this.common);
    }
  }

  it.each([
    ...['piped', 'merged', 'polled', 'decorated'].map((path) => [path, 'its subscriber', /one"?\}?\n*$/]),
    ['shared', 'the publisher, upstream of share()', /one,two/],
  ])('runs %s as %s', async (path, _who, expected) => {
    const { request, asOther } = await start({ controllers: [Posts] }, {}, adapter());
    const response = request(`/${path}`, 1);
    await expect.poll(() => changes.observed).toBe(true);
    asOther(() => changes.next());
    const { body } = await response;
    expect(body.data ?? body).toMatch(expected);
  });

  it('runs as its subscriber also if that has started the publisher', async () => {
    const { request } = await start({ controllers: [Posts] }, {}, adapter());
    expect((await request('/polling', 1)).body).toMatch(/data: one\n/);
  });

  it('keeps the principal that a later interceptor has given', async () => {
    @Injectable()
    class AsSecond {
      constructor(@Inject(DataGuard) private guard) {}
      intercept(_context, next) {
        return new Observable((observer) => this.guard.runAs({ tenantId: 2 }, () => next.handle().subscribe(observer)));
      }
    }
    @Controller()
    @UseInterceptors(AsSecond)
    class Others extends Posts {}
    const { request, asOther } = await start({ controllers: [Others] }, {}, adapter());
    const response = request('/polled', 1);
    await expect.poll(() => changes.observed).toBe(true);
    asOther(() => changes.next());
    expect((await response).body).toEqual({ data: 'two' });
  });

  it('still works as the publisher for a subscriber that is no one', async () => {
    const { guard, dataSource } = await start({}, {}, adapter());
    const titles = firstValueFrom(
      under(SkipTenant({ tables: ['tag'] }), () => changes.pipe(concatMap(() => titlesIn(dataSource)))),
    );
    guard.runAs({ tenantId: 2 }, () => changes.next());
    expect(await titles).toEqual(['two']);
  });
});

it('tells a job without a principal how to get one', async () => {
  const errors = [];
  @Injectable()
  class Nightly {
    constructor(@Inject(DataSource) private dataSource) {}
    @Interval(5) run() {
      return titlesIn(this.dataSource).catch((error) => errors.push(error));
    }
  }
  const { guard, dataSource } = await start({ imports: [ScheduleModule.forRoot()], providers: [Nightly] });
  await expect
    .poll(() => errors.at(-1)?.message)
    .toMatch(/no principal.*PrincipalInterceptor.*@RunAs\(\) or guard\.runAs/);
  await expect(guard.runAs({ userId: 1 }, () => titlesIn(dataSource))).rejects.toThrow(/principal has no tenantId/);
});

describe.each(PLATFORMS)('on $platform', ({ adapter }) => {
  const signIn = {
    canActivate() {
      throw new UnauthorizedException('Sign in.');
    },
  };

  it.each([
    ['s3cret', 'Bearer s3cret', 200],
    ['s3cret', 'Bearer other', 401],
    [undefined, 'Bearer s3cret', 401],
  ])('the metrics with the token %s answer %s with %i behind a global guard', async (token, authorization, status) => {
    const providers = [{ provide: APP_GUARD, useValue: signIn }];
    const { request } = await start({ providers }, { metrics: { token } }, adapter());
    const response = await request('/metrics', undefined, { headers: { authorization } });
    expect([response.status, String(response.body).includes('# HELP')]).toEqual([status, status === 200]);
  });

  it("a service's typed page is that which the request asks for, within its controller's sortable", async () => {
    @Controller()
    class Posts {
      constructor(
        @Inject(DataGuard) private guard,
        @Inject(DataSource) private dataSource,
      ) {}
      @Get('plain') @SkipTenant() plain() {
        return this.guard.paginate(() => this.dataSource.manager.find(Post), { sortable: ['id', 'title'] });
      }
      @Get('narrow') @Paginate({ sortable: ['id'] }) narrow() {
        return this.plain();
      }
    }
    const { request } = await start({ controllers: [Posts] }, {}, adapter());
    const second = { total: 2, pageNo: 2, list: [{ title: 'one' }] };
    expect((await request('/plain?pageNo=2&pageSize=1&sortBy=-title')).body).toMatchObject(second);
    expect((await request('/narrow?pageNo=2&pageSize=1&sortBy=-id')).body).toMatchObject(second);
    expect((await request('/narrow?sortBy=title')).status).toBe(400);
  });
});
