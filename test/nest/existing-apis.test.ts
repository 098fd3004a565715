import { Controller, Get, Inject, Injectable, Param, Query, ValidationPipe } from '@nestjs/common';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { Test } from '@nestjs/testing';
import { getRepositoryToken, InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { IsOptional, IsString } from 'class-validator';
import { DataGuard, DataGuardModule, Paginate } from 'nestjs-data-guard';
import { DataSource } from 'typeorm';
import { describe, expect, it } from 'vitest';
import { Post } from '../support/entities';
import { ids, range } from '../support/harness';
import { PLATFORMS, typeorm, useApps } from '../support/nest';

class Filter {
  @IsOptional() @IsString() title: string;
}

class PagedFilter extends Filter {
  @IsString() pageSize: string;
}

class Envelope {
  #unit = 'posts';
  total: number;
  constructor(public data) {
    this.total = data.length;
  }
  toJSON() {
    return `${this.total} ${this.#unit}`;
  }
}

@Injectable()
class PostsService {
  constructor(@InjectRepository(Post) private posts) {}
  @Paginate() list() {
    return this.posts.find();
  }
}

@Controller()
class PostsController {
  constructor(
    @InjectRepository(Post) private posts,
    @Inject(PostsService) private service,
    @Inject(DataGuard) private guard,
  ) {}
  @Get('filtered') @Paginate() filtered(@Query() filter: Filter) {
    return this.posts.findBy(filter.title ? { title: filter.title } : {});
  }
  @Get('declared') @Paginate() async declared(@Query() filter: PagedFilter, @Query('pageNo') pageNo) {
    return (await this.posts.find()).map(() => `${pageNo} ${filter.pageSize}`);
  }
  @Get('plain') plain(@Query() filter: Filter) {
    return filter;
  }
  @Get('counted') @Paginate() async counted() {
    const [items, total] = await this.posts.findAndCount();
    return { items: ids(items), total };
  }
  @Get('measured') @Paginate() async measured() {
    const items = ids(await this.posts.find());
    return { items, total: items.length, currency: 'EUR' };
  }
  @Get('envelope/:form') @Paginate() async envelope(@Param('form') form) {
    const data = ids(await this.posts.find());
    const { length } = data;
    return {
      nested: { data, meta: { total: length } },
      count: { data, count: length, warnings: [] },
      both: { data, count: length, totalItems: length },
      bare: { data },
      instance: new Envelope(data),
      unclear: { warnings: [], posts: data, total: length },
    }[form];
  }
  @Get('guessed') @Paginate({ total: () => 1000 }) async guessed() {
    const [items, total] = await this.posts.findAndCount();
    return { items: ids(items), total };
  }
  @Get('cursor') @Paginate({ mode: 'cursor' }) async cursor() {
    return { items: ids(await this.posts.find()) };
  }
  @Get('nested') @Paginate() nested() {
    return this.service.list();
  }
  @Get('typed') @Paginate() typed() {
    return this.guard.paginate({ pageSize: 1 }, () => this.posts.find());
  }
  @Get('own') @Paginate({ shape: ({ list }) => ids(list), defaultSort: ['title', '-id'], total: () => 1000 }) own() {
    return this.posts.find();
  }
  @Get('estimated') @Paginate({ total: () => 1000 }) estimated() {
    return this.posts.find();
  }
}

const startApp = useApps();
async function start(options, adapter?, prepare?) {
  const imports = [DataGuardModule.forRoot(options), typeorm(), TypeOrmModule.forFeature([Post])];
  const started = await startApp(
    { imports, controllers: [PostsController], providers: [PostsService] },
    adapter,
    prepare,
  );
  await started.dataSource.manager.insert(
    Post,
    range(5, (n) => ({ tenantId: 1, title: n % 2 ? 'odd' : 'even' })),
  );
  return started;
}

describe.each(PLATFORMS)('@Paginate() in an existing API on $platform', ({ adapter }) => {
  it.each([true, false])('works under forbidNonWhitelisted, with transform: %s', async (transform) => {
    const pipe = new ValidationPipe({ whitelist: true, forbidNonWhitelisted: true, transform });
    const { request } = await start({}, adapter(), (app) => app.useGlobalPipes(pipe));
    const { body } = await request('/filtered?title=odd&pageNo=2&pageSize=2&sortBy=id&isAsc=false');
    expect([body.total, ids(body.list)]).toEqual([3, [1]]);
    expect((await request('/declared?pageNo=2&pageSize=1')).body.list).toEqual(['2 1']);
    expect((await request('/filtered?pageNo=1&other=1')).body.message).toEqual(['property other should not exist']);
    expect((await request('/plain?pageNo=1')).status).toBe(400);
  });

  it('keeps the object that a handler returns, with the true total', async () => {
    const { request } = await start({}, adapter());
    expect((await request('/counted?pageNo=2&pageSize=2')).body).toEqual({ items: [3, 4], total: 5 });
    expect((await request('/measured?pageSize=2')).body).toEqual({ items: [1, 2], total: 5, currency: 'EUR' });
    const forms = ['nested', 'count', 'both', 'bare', 'instance', 'unclear'];
    expect(await Promise.all(forms.map(async (form) => (await request(`/envelope/${form}?pageSize=1`)).body))).toEqual([
      { data: [1], meta: { total: 5 } },
      { data: [1], count: 5, warnings: [] },
      { data: [1], count: 1, totalItems: 5 },
      { data: [1], total: 5 },
      '5 posts',
      expect.objectContaining({ code: 'NOT_PAGEABLE' }),
    ]);
    const { body } = await request('/cursor?pageSize=3');
    expect((await request(`/cursor?cursor=${body.nextCursor}`)).body).toEqual({
      items: [4, 5],
      hasNext: false,
      nextCursor: null,
    });
  });

  it('sorts by several fields, and takes an estimate', async () => {
    const { request, guard } = await start({}, adapter());
    for (const query of ['sortBy=title,-id', 'sortBy=title&sortBy=id:desc', 'sortBy=title,id&isAsc=true,false'])
      expect(ids((await request(`/filtered?${query}`)).body.list)).toEqual([4, 2, 5, 3, 1]);
    expect((await request('/own?pageSize=3')).body).toEqual([4, 2, 5]);
    expect((await request('/estimated?pageSize=2')).body).toMatchObject({ total: 1000, pages: 500 });
    const { result, statements } = await guard.record(() => request('/guessed?pageSize=2'));
    expect([result.body, statements.length]).toEqual([{ items: [1, 2], total: 1000 }, 1]);
  });
});

it('gives pages the shape of the API, once, and says so in OpenAPI', async () => {
  const shape = (page) => ({ data: page.list, meta: { count: page.total, next: page.nextCursor } });
  const { app, request, guard, dataSource } = await start({ pagination: { shape } });
  for (const path of ['/filtered', '/nested', '/typed'])
    expect((await request(`${path}?pageSize=1`)).body).toEqual({
      data: [expect.objectContaining({ id: 1 })],
      meta: { count: 5 },
    });
  expect((await guard.paginate({}, () => dataSource.manager.find(Post))).list).toHaveLength(5);

  expect((await guard.paginate({}, () => app.get(PostsService).list())).list).toHaveLength(5);

  const { paths } = SwaggerModule.createDocument(app, new DocumentBuilder().build());
  const schemaOf = (path) => paths[path].get.responses[200].content['application/json'].schema;
  const list = { type: 'array', items: { type: 'object' } };
  const object = (properties) => ({ type: 'object', required: Object.keys(properties), properties });
  expect(schemaOf('/filtered')).toEqual(object({ data: list, meta: object({ count: { type: 'integer' } }) }));
  expect(schemaOf('/own')).toEqual(list);
});

it('returns what a mocked repository gives, with no module', async () => {
  const rows = [{ id: 1 }];
  const module = await Test.createTestingModule({
    controllers: [PostsController],
    providers: [
      PostsService,
      { provide: DataGuard, useValue: new DataGuard() },
      { provide: getRepositoryToken(Post), useValue: { find: async () => rows, findAndCount: async () => [rows, 9] } },
    ],
  }).compile();
  const controller = module.get(PostsController);
  expect([await controller.nested(), await controller.counted()]).toEqual([rows, { items: [1], total: 9 }]);
  expect(await controller.typed()).toMatchObject({ total: 1, pageNo: 1, list: rows });
});

it('returns the whole list under pagination: false, in a request and outside one', async () => {
  const { app, request, guard } = await start({ pagination: false });
  expect([(await request('/nested?pageSize=1')).body.length, (await app.get(PostsService).list()).length]).toEqual([
    5, 5,
  ]);
  const page = await guard.paginate({ pageSize: 1 }, () => app.get(DataSource).query('SELECT id FROM post'));
  expect(page).toMatchObject({ total: 5, pages: 1, list: { length: 5 } });
});
