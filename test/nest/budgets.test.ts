import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get, Inject, Param, Sse } from '@nestjs/common';
import { GraphQLModule, Parent, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { DataGuardModule, QueryBudget, QueryTimeout } from 'nestjs-data-guard';
import { once } from 'node:events';
import { get } from 'node:http';
import { setTimeout as pause } from 'node:timers/promises';
import { concatMap, defer, from } from 'rxjs';
import { DataSource } from 'typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { describeOn, servers } from '../support/databases';
import { Post } from '../support/entities';
import { metric, range } from '../support/harness';
import { FIELD_RESOLVER_SETUPS, PLATFORMS, principal, typeorm, useApps, useFreshDatabases } from '../support/nest';
import { sleep, untilRunning } from '../support/slow';

describeOn(servers)('a client that hangs up, on $name', (database) => {
  const [startApp, fresh] = [useApps(), useFreshDatabases(database)];
  const SLOW = sleep(database, 0.5);

  /** Hangs up while the work's slow statement runs, and gives how the work ended and the titles that it left. */
  async function hangUpDuring(work, adapter?, timeout = { cancelOnDisconnect: true }, path = '/') {
    let working;
    @Controller()
    class Work {
      constructor(@Inject(DataSource) private dataSource) {}
      @Get() run() {
        return (working = work(this.dataSource, guard));
      }
      @Sse('events') events() {
        return defer(() => this.run());
      }
    }
    const imports = [typeorm(await fresh()), DataGuardModule.forRoot({ timeout })];
    const { app, dataSource, guard, seed } = await startApp({ imports, controllers: [Work] }, adapter);
    await seed();
    const query = (sql) => dataSource.query(sql);
    const retitle = "UPDATE post SET title = 'written' WHERE id = 1";
    await query(
      database.dialect === 'postgres'
        ? `CREATE FUNCTION retitle() RETURNS void LANGUAGE sql AS $$${retitle}$$`
        : `CREATE FUNCTION retitle() RETURNS INT BEGIN ${retitle}; RETURN 1; END`,
    );
    const request = get((await app.getUrl()) + path, (response) => response.on('error', () => {})).on(
      'error',
      () => {},
    );
    await untilRunning(1, database, query);
    request.destroy();
    const ending = await working.then(
      () => 'done',
      ({ code }) => code,
    );
    await untilRunning(0, database, query);
    return [ending, ...(await query('SELECT title FROM post ORDER BY id')).map(({ title }) => title)];
  }

  it.each(PLATFORMS)('has its read cancelled on $platform', async ({ adapter }) => {
    const read = (dataSource) => dataSource.query(`SELECT ${sleep(database)}`);
    expect(await hangUpDuring(read, adapter())).toEqual(['QUERY_CANCELLED', 'one', 'two']);
    expect((await hangUpDuring(read, adapter(), undefined, '/events'))[0]).toBe('QUERY_CANCELLED');
  });

  it.each([
    ['a statement', (dataSource) => dataSource.query("UPDATE post SET title = 'written' WHERE id = 1")],
    ['a save', (dataSource) => dataSource.manager.save(Post, { id: 1, title: 'written' })],
    [
      'a transaction',
      (dataSource) => dataSource.transaction((manager) => manager.update(Post, 1, { title: 'written' })),
    ],
    [
      'unguarded work',
      (dataSource, guard) => guard.unguarded('test', () => dataSource.manager.update(Post, 1, { title: 'written' })),
    ],
    ['a function', (dataSource) => dataSource.query('SELECT retitle()')],
  ])('has its handler finished once %s has written', async (_name, write) => {
    async function work(dataSource, guard) {
      await write(dataSource, guard);
      await dataSource.query(`SELECT ${SLOW}`);
      await dataSource.manager.find(Post);
      await dataSource.manager.update(Post, 2, { title: 'also' });
    }
    expect(await hangUpDuring(work)).toEqual(['done', 'written', 'also']);
  });

  it.each([
    ['a statement', (dataSource) => dataSource.query("UPDATE post SET title = 'written' WHERE id = 1")],
    ['an update', (dataSource) => dataSource.manager.update(Post, 1, { title: 'written' })],
    ['a save', (dataSource) => dataSource.manager.save(Post, { id: 1, title: 'written' })],
  ])('has its handler finished if %s starts beside a read', async (_name, write) => {
    class Steps {
      @QueryTimeout(0) outlastClient(dataSource) {
        return dataSource.query(`SELECT ${SLOW}`);
      }
    }
    async function work(dataSource) {
      await new Steps().outlastClient(dataSource);
      await Promise.all([dataSource.query('SELECT id FROM post'), write(dataSource)]);
      await dataSource.manager.update(Post, 2, { title: 'also' });
    }
    expect(await hangUpDuring(work)).toEqual(['done', 'written', 'also']);
  });

  it('has its running write finished', async () => {
    const work = (dataSource) => dataSource.query(`UPDATE post SET title = 'written' WHERE id = 1 AND NOT ${SLOW}`);
    expect(await hangUpDuring(work)).toEqual(['done', 'written', 'two']);
  });

  it('has a transaction rolled back that has not yet written', async () => {
    const work = (dataSource) =>
      dataSource.transaction(async (manager) => {
        await manager.query(`SELECT ${sleep(database)}`);
        await manager.update(Post, 1, { title: 'written' });
      });
    expect(await hangUpDuring(work)).toEqual(['QUERY_CANCELLED', 'one', 'two']);
  });

  it('keeps the reads of a transaction that has written', async () => {
    const work = (dataSource) =>
      dataSource.transaction(async (manager) => {
        await manager.update(Post, 1, { title: 'written' });
        await manager.query(`SELECT ${SLOW}`);
        await manager.find(Post);
      });
    expect(await hangUpDuring(work)).toEqual(['done', 'written', 'two']);
  });

  it('still gives back its advisory lock', async () => {
    const [take, giveBack] =
      database.dialect === 'postgres'
        ? ['pg_advisory_lock(1)', 'pg_advisory_unlock(1)']
        : ['GET_LOCK(DATABASE(), 0)', 'RELEASE_LOCK(DATABASE())'];
    async function work(dataSource) {
      const runner = dataSource.createQueryRunner();
      await runner.query(`SELECT ${take}`);
      await expect(runner.query(`SELECT ${sleep(database)}`)).rejects.toMatchObject({ code: 'QUERY_CANCELLED' });
      expect(Number((await runner.query(`SELECT ${giveBack} AS held`))[0].held)).toBe(1);
      await runner.release();
    }
    expect((await hangUpDuring(work))[0]).toBe('done');
  });

  it('keeps its reads under @QueryTimeout(0), and without the option', async () => {
    class Reports {
      @QueryTimeout(0) read(dataSource) {
        return dataSource.query(`SELECT ${SLOW}`);
      }
    }
    expect((await hangUpDuring((dataSource) => new Reports().read(dataSource)))[0]).toBe('done');
    expect((await hangUpDuring((dataSource) => dataSource.query(`SELECT ${SLOW}`), undefined, true))[0]).toBe('done');
  });
});

describe.each(PLATFORMS)('budgets of a request on $platform', ({ adapter }) => {
  const startApp = useApps();
  let later;

  @Controller()
  class Feed {
    constructor(@Inject(DataSource) private dataSource) {}
    @Get('loop/:count') async loop(@Param('count') count) {
      for (const id of range(Number(count))) await this.dataSource.manager.findOneBy(Post, { id });
    }
    @Get('import') @QueryBudget({ repeats: 50 }) import() {
      return this.loop(20);
    }
    @Sse('events') events() {
      return from(range(9)).pipe(concatMap(async () => ({ data: `${await this.dataSource.manager.count(Post)}` })));
    }
    @Get('later') later() {
      later = pause(200).then(() => this.loop(5));
    }
    @Get('slow') @QueryTimeout(1) slow() {
      return this.dataSource.query(
        'WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c) SELECT n FROM c WHERE n % 100000 = 0',
      );
    }
  }
  const start = (options) =>
    startApp({ imports: [typeorm(), DataGuardModule.forRoot(options)], controllers: [Feed] }, adapter());

  it('counts each request apart, and tells the client nothing of the cause', async () => {
    const { request } = await start({ budget: { repeats: 3, mode: 'throw' } });
    const answers = await Promise.all(['/loop/3', '/loop/4', '/loop/3', '/import'].map((path) => request(path)));
    expect(answers.map(({ status }) => status)).toEqual([200, 500, 200, 200]);
    expect(answers[1].body).toEqual({
      statusCode: 500,
      code: 'QUERY_BUDGET_EXCEEDED',
      message: 'Internal server error',
    });
  });

  it('names the route and the line in its finding', async () => {
    const { request, guard } = await start({ budget: true });
    expect((await request('/loop/11')).status).toBe(200);
    expect(guard.findings()).toMatchObject([
      { caller: 'Feed.loop', message: expect.stringMatching(/budgets\.test\.ts:\d+.*\/loop\/:count/) },
    ]);
  });

  it('gives the statements of each request, by handler', async () => {
    const labels = { handler: 'Feed.loop' };
    const counts = () =>
      Promise.all([2, 5, '+Inf'].map((le) => metric('data_guard_request_statements_bucket', { ...labels, le })));
    const { request } = await start({ budget: true });
    const before = await counts();
    for (const count of [0, 2, 3, 6]) await request(`/loop/${count}`);
    await expect.poll(async () => (await counts()).map((count, at) => count - before[at])).toEqual([2, 3, 4]);
  });

  it('neither counts nor cancels what goes on after the response', async () => {
    const { request } = await start({ budget: { repeats: 3, mode: 'throw' }, timeout: { cancelOnDisconnect: true } });
    await request('/later', undefined, { headers: { connection: 'close' } });
    await expect(later).resolves.toBeUndefined();
  });

  it('has no budget for a stream of events', async () => {
    const { request } = await start({ budget: { repeats: 3, mode: 'throw' } });
    expect((await request('/events')).body.match(/^data: .*/gm)).toEqual(range(9, () => 'data: 0'));
  });

  it('answers a timeout with 504', async () => {
    const { request } = await start({});
    expect((await request('/slow')).body).toEqual({
      statusCode: 504,
      code: 'QUERY_TIMEOUT',
      message: 'The database did not answer in time.',
    });
  });
});

describe('the budget of a GraphQL request', () => {
  const startApp = useApps();

  it('is one for each operation on a socket', async () => {
    @Resolver()
    class Counts {
      constructor(@Inject(DataSource) private dataSource) {}
      @Query('count') count() {
        return this.dataSource.manager.count(Post);
      }
    }
    const subscriptions = { 'graphql-ws': true };
    const graphql = GraphQLModule.forRoot({
      driver: ApolloDriver,
      typeDefs: 'type Query { count: Int }',
      playground: false,
      subscriptions,
    });
    const imports = [typeorm(), DataGuardModule.forRoot({ budget: { repeats: 1, mode: 'throw' } }), graphql];
    const { app } = await startApp({ imports, providers: [Counts] });
    const socket = new WebSocket(`${await app.getUrl()}/graphql`.replace('http', 'ws'), 'graphql-transport-ws');
    onTestFinished(() => socket.terminate());
    const answers = [];
    socket.on('message', (text) => answers.push(JSON.parse(text)));
    await once(socket, 'open');
    socket.send(JSON.stringify({ type: 'connection_init' }));
    await once(socket, 'message');
    for (const id of ['a', 'b', 'c'])
      socket.send(JSON.stringify({ id, type: 'subscribe', payload: { query: '{ count }' } }));
    await expect
      .poll(() => answers.filter(({ type }) => type === 'next').map(({ payload }) => payload), { timeout: 20_000 })
      .toEqual(range(3, () => ({ data: { count: 0 } })));
  });

  it.each(FIELD_RESOLVER_SETUPS)('finds the N+1 of a field resolver, with %s', async (_name, options, others) => {
    @Resolver('Entry')
    class Entries {
      constructor(@Inject(DataSource) private dataSource) {}
      @Query('few') few() {
        return range(3, (id) => ({ id }));
      }
      @Query('many') many() {
        return range(9, (id) => ({ id }));
      }
      @ResolveField('title') async title(@Parent() { id }) {
        return (await this.dataSource.manager.findOneBy(Post, { id }))?.title;
      }
    }
    const typeDefs = 'type Entry { title: String } type Query { few: [Entry], many: [Entry] }';
    const graphql = GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs, playground: false, ...options });
    const imports = [typeorm(), DataGuardModule.forRoot({ principal, budget: { repeats: 3 } }), ...others, graphql];
    const { request, guard } = await startApp({ imports, providers: [Entries] });
    const ask = (query) =>
      request('/graphql', 1, {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify({ query }),
      });
    await Promise.all(range(3, () => ask('{ few { title } }')));
    expect(guard.findings()).toEqual([]);
    await ask('{ many { title } }');
    expect(guard.findings()).toMatchObject([
      { code: 'QUERY_BUDGET_EXCEEDED', count: 1, message: expect.stringContaining('Entries.title') },
    ]);
  });
});
