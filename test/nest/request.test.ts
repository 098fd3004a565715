import { Controller, Get, Inject, Post as HttpPost, UseGuards, UseInterceptors } from '@nestjs/common';
import { FileInterceptor } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { ClsModule, ClsServiceManager } from 'nestjs-cls';
import { DataGuardModule, Paginate, SkipTenant } from 'nestjs-data-guard';
import { mergeMap, timer } from 'rxjs';
import { DataSource } from 'typeorm';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { Post } from '../support/entities';
import { range } from '../support/harness';
import { logged } from '../support/logs';
import { principal, startApp, titlesIn, typeorm } from '../support/nest';

const deny = { canActivate: () => false };
const cls = ClsServiceManager.getClsService();

const hosts = {
  'no CLS': () => [],
  'CLS middleware': () => [
    ClsModule.forRoot({ global: true, middleware: { mount: true, setup: (store) => store.set('host', 'kept') } }),
  ],
  'a CLS interceptor': () => [
    ClsModule.forRoot({ global: true, interceptor: { mount: true, setup: (store) => store.set('host', 'kept') } }),
  ],
};

describe.each(['Express', 'Fastify'].flatMap((platform) => Object.keys(hosts).map((host) => ({ platform, host }))))(
  '$platform with $host',
  ({ platform, host }) => {
    @Controller('posts')
    class PostsController {
      constructor(@Inject(DataSource) private dataSource) {}
      @Get() list() {
        return titlesIn(this.dataSource);
      }
      @Get('later') later() {
        return timer(2).pipe(mergeMap(() => this.list()));
      }
      @Get('every') @SkipTenant() every() {
        return this.later();
      }
      @Get('outer') @UseGuards(deny) @SkipTenant() outer() {
        return 'open';
      }
      @SkipTenant() @Get('inner') @UseGuards(deny) inner() {
        return 'open';
      }
      @Get('store') store() {
        return { active: cls.isActive(), host: cls.get('host') };
      }
      @Get('page') @Paginate({ sortable: ['title'], type: Post }) page() {
        return this.list();
      }
      @Get('unpaged') @Paginate() unpaged() {
        return [];
      }
      @Get('wipe') wipe() {
        return this.dataSource.query("UPDATE post SET title = 'private'");
      }
      @HttpPost('upload') @UseInterceptors(FileInterceptor('file')) upload() {
        return this.list();
      }
    }

    let app, request;
    beforeAll(async () => {
      const guard = DataGuardModule.forRoot({
        tenant: true,
        principal: async (context) => principal(context),
        pagination: { pageNoParam: 'p' },
      });
      const started = await startApp(
        { imports: [guard, ...hosts[host](), typeorm()], controllers: [PostsController] },
        platform === 'Fastify' && new FastifyAdapter(),
      );
      ({ app, request } = started);
      await started.seed();
    });
    afterAll(() => app.close());

    it('keeps concurrent requests apart, through Observables and bypasses', async () => {
      const paths = ['/posts', '/posts/later', '/posts/every'];
      const answers = await Promise.all(range(60, (n) => request(paths[n % 3], (n % 2) + 1)));
      expect(answers.map(({ body }) => body)).toEqual(
        range(60, (n) => (n % 3 === 2 ? ['one', 'two'] : [n % 2 ? 'two' : 'one'])),
      );
    });

    it.runIf(platform === 'Express')('survives a file upload', async () => {
      const upload = (tenant) => {
        const body = new FormData();
        body.set('file', new Blob([Buffer.alloc(500_000)]));
        return request('/posts/upload', tenant, { method: 'POST', body });
      };
      expect((await Promise.all([1, 2, 1].map(upload))).map(({ body }) => body)).toEqual([['one'], ['two'], ['one']]);
    });

    it("opens a CLS store, or keeps the host's", async () => {
      expect((await request('/posts/store', 1)).body).toEqual({
        active: true,
        host: host === 'no CLS' ? undefined : 'kept',
      });
    });

    it("keeps Nest's metadata in either decorator order", async () => {
      expect([(await request('/posts/outer')).status, (await request('/posts/inner')).status]).toEqual([403, 403]);
    });

    it('turns refusals into statuses, and keeps the details for the log', async () => {
      expect(await request('/posts')).toMatchObject({ status: 403, body: { code: 'TENANT_MISSING' } });
      const { body } = await request('/posts/wipe', 1);
      expect([body.code, /post|UPDATE|private/.test(JSON.stringify(body))]).toEqual(['FULL_TABLE_WRITE', false]);
      expect(await request('/posts/unpaged', 1)).toMatchObject({ status: 500, body: { code: 'NOTHING_PAGED' } });
      expect(logged(/PostsController\.unpaged is paginated/)).toHaveLength(1);
    });

    it('pages by the configured parameters', async () => {
      expect((await request('/posts/page?p=1&sortBy=title', 2)).body).toEqual({
        total: 1,
        pages: 1,
        pageNo: 1,
        pageSize: 20,
        list: ['two'],
      });
      for (const query of ['p=1&p=2', 'p=x', 'sortBy=id']) {
        expect(await request(`/posts/page?${query}`, 2)).toMatchObject({
          status: 400,
          body: { message: expect.stringContaining(`"${query.split('=')[0]}"`) },
        });
      }
    });

    it('describes pages in OpenAPI', () => {
      const { parameters, responses } = SwaggerModule.createDocument(app, new DocumentBuilder().build()).paths[
        '/posts/page'
      ].get;
      expect(parameters).toMatchObject([
        { name: 'p' },
        { name: 'pageSize' },
        { name: 'sortBy', schema: { enum: ['title'] } },
        { name: 'isAsc' },
      ]);
      expect(responses[200].content['application/json'].schema.properties).toMatchObject({
        total: {},
        list: { items: { $ref: '#/components/schemas/Post' } },
      });
    });
  },
);
