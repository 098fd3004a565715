import { Controller, Get, Inject, Injectable, Module } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { getDataSourceToken, TypeOrmModule } from '@nestjs/typeorm';
import { PrometheusModule } from '@willsoto/nestjs-prometheus';
import { ClsServiceManager } from 'nestjs-cls';
import { DataGuard, DataGuardModule } from 'nestjs-data-guard';
import { DataSource } from 'typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import { blog } from '../support/entities';
import { expectRefusal, range } from '../support/harness';
import { logged } from '../support/logs';
import { principal, startApp, titlesIn, typeorm } from '../support/nest';

async function start(metadata) {
  const started = await startApp(metadata);
  onTestFinished(() => started.app.close());
  return started;
}

@Controller('posts')
class PostsController {
  constructor(@Inject(DataSource) private dataSource) {}
  @Get() list() {
    return titlesIn(this.dataSource);
  }
}

describe('DataGuardModule', () => {
  it('guards named data sources before any lifecycle hook', async () => {
    const module = await Test.createTestingModule({
      imports: [DataGuardModule.forRoot({ tenant: true }), typeorm(), typeorm({ name: 'reports' })],
    }).compile();
    onTestFinished(() => module.close());
    for (const token of [DataSource, getDataSourceToken('reports')])
      await expectRefusal(titlesIn(module.get(token)), 'TENANT_MISSING');
    expect(
      module
        .get(DataGuard)
        .report()
        .map(({ dataSource }) => dataSource)
        .sort(),
    ).toEqual(['default', 'reports']);
  });

  it("guards a data source under the host's own token, and reports once", async () => {
    const useFactory = () => new DataSource({ type: 'sqljs', entities: blog, synchronize: true }).initialize();
    const { app } = await start({
      imports: [DataGuardModule.forRoot({ tenant: true })],
      providers: [{ provide: 'DB', useFactory }],
    });
    await expectRefusal(titlesIn(app.get('DB')), 'TENANT_MISSING');
    expect(
      logged(/"DB" is guarded[^]*tenant: note, post, tag[^]*not isolated: post_tag[^]*post \(slug\)/),
    ).toHaveLength(1);
  });

  it('guards the queries of a factory, when attached in dataSourceFactory', async () => {
    let guard;
    const orm = TypeOrmModule.forRootAsync({
      inject: [DataGuard],
      useFactory: (injected) => ((guard = injected), { type: 'sqljs', entities: blog, synchronize: true }),
      dataSourceFactory: (options) => guard.attach(new DataSource(options)),
    });
    const early = {
      provide: 'early',
      inject: [DataSource],
      useFactory: (dataSource) => titlesIn(dataSource).catch(({ code }) => code),
    };
    const { app } = await start({ imports: [orm, DataGuardModule.forRoot({ tenant: true })], providers: [early] });
    expect(app.get('early')).toBe('TENANT_MISSING');
  });

  it('takes options from a class, and injects into interceptors', async () => {
    const seen = [];
    @Injectable()
    class Recorder {
      constructor(@Inject('seen') private list) {}
      intercept(query, next) {
        this.list.push(query.context.route);
        return next();
      }
    }
    class Options {
      createDataGuardOptions = () => ({ tenant: true, principal, interceptors: [Recorder] });
    }
    @Module({ providers: [Recorder, { provide: 'seen', useValue: seen }] })
    class Recording {}
    const { request, seed } = await start({
      imports: [Recording, typeorm(), DataGuardModule.forRootAsync({ useClass: Options })],
      controllers: [PostsController],
    });
    await seed();
    expect([(await request('/posts', 2)).body, seen]).toEqual([['two'], ['/posts']]);
  });

  it('stops start-up on a bad option', () =>
    expectRefusal(
      startApp({ imports: [DataGuardModule.forRoot({ limit: { rows: -1 } })] }),
      'INVALID_OPTION',
      /limit\.rows/,
    ));

  it('keeps requests apart when they all inherit one context', async () => {
    const metadata = {
      imports: [typeorm(), DataGuardModule.forRoot({ tenant: true, principal })],
      controllers: [PostsController],
    };
    const { request, seed } = await ClsServiceManager.getClsService().run(() =>
      new DataGuard().unguarded('start-up', () => start(metadata)),
    );
    await seed();
    const answers = await Promise.all(range(30, (n) => request('/posts', n % 3)));
    expect(answers.map(({ body }) => body.code ?? body)).toEqual(
      range(30, (n) => ['TENANT_MISSING', ['one'], ['two']][n % 3]),
    );
  });

  it("serves metrics itself or through the host's endpoint, in several applications at once", async () => {
    const prometheus = PrometheusModule.register({ path: '/stats', defaultMetrics: { enabled: false } });
    const apps = [
      await start({ imports: [DataGuardModule.forRoot()] }),
      await start({ imports: [DataGuardModule.forRoot(), prometheus] }),
      await start({ imports: [DataGuardModule.forRoot({ metrics: { endpoint: false } })] }),
    ];
    const serves = async ({ request }, path) =>
      String((await request(path)).body).includes('# TYPE sql_query_stats histogram');
    expect(await Promise.all(apps.flatMap((app) => [serves(app, '/metrics'), serves(app, '/stats')]))).toEqual([
      true,
      false,
      false,
      true,
      false,
      false,
    ]);
  });
});
