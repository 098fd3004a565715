import { Body, Controller, Delete, Get, Inject, Injectable, Post as HttpPost, UseGuards } from '@nestjs/common';
import { AllowFullTableWrite, DataGuard, DataGuardModule, RunAs, SkipTenant } from 'nestjs-data-guard';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DataSource } from 'typeorm';
import { expect, it, onTestFinished } from 'vitest';
import { read } from '../docs/pages';
import { describeOn, named } from '../support/databases';
import { blog, Note, Post, Tag } from '../support/entities';
import { range } from '../support/harness';
import { startApp, typeorm, useFreshDatabases } from '../support/nest';

/** The options of each numbered step, as the page has them. */
const STEPS = [...read('docs/adopting.md').matchAll(/forRoot\((\{.*?\})\);/gs)].map(([, code]) =>
  new Function(`return ${code}`)(),
);

/** A service that filters by hand. `isPrepared` gives it the decorators of the second step. */
function shop(isPrepared) {
  const prepared = (decorator) => (isPrepared ? decorator : () => {});

  @Injectable()
  class Login {
    constructor(@Inject(DataSource) private dataSource) {}
    @prepared(SkipTenant({ tables: [Tag] })) async canActivate(context) {
      const request = context.switchToHttp().getRequest();
      const { tenantId } = await this.dataSource.manager.findOneBy(Tag, { name: `key-${request.headers['x-tenant']}` });
      return Boolean((request.user = { tenantId }));
    }
  }

  /** It stands for a dependency, and is never decorated. */
  @Injectable()
  class Facets {
    constructor(@Inject(DataSource) private dataSource) {}
    all(tenantId) {
      return this.dataSource.manager.findBy(Post, { tenantId });
    }
  }

  @Injectable()
  class Nightly {
    constructor(@Inject(DataSource) private dataSource) {}
    @prepared(RunAs((tenantId) => ({ tenantId }))) count(tenantId) {
      return this.dataSource.manager.countBy(Post, { tenantId });
    }
  }

  @Controller()
  @UseGuards(Login)
  class ShopController {
    constructor(
      @Inject(DataSource) private dataSource,
      @Inject(Facets) private facets,
    ) {}
    @Get('facets') async count() {
      return { count: (await this.facets.all(1)).length };
    }
    @HttpPost('notes') async note(@Body() { postId }) {
      const { id, stars } = await this.dataSource.manager.save(Note, { tenantId: 1, postId, stars: 3 });
      await this.dataSource.manager.delete(Note, { id, tenantId: 1 });
      return { stars };
    }
    @Delete('rates') @prepared(AllowFullTableWrite()) async forget() {
      await this.dataSource.query('DELETE FROM rate');
    }
  }
  return { controllers: [ShopController], providers: [Facets, Nightly], Nightly };
}

describeOn(named('better-sqlite3', 'postgres', 'mariadb', 'mysql'))('docs/adopting.md on $name', (database) => {
  const fresh = useFreshDatabases(database);

  it('takes an application from no guard to strict, with the same answers all the way', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'data-guard-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const connection = database.isServer ? await fresh() : { type: database.name, database: join(folder, 'shop.db') };
    const seeder = await new DataSource({ ...connection, entities: blog, synchronize: true }).initialize();
    await seeder.query('CREATE TABLE rate (id INT)');
    await seeder.manager.insert(
      Tag,
      range(2, (n) => ({ tenantId: n, name: `key-${n}` })),
    );
    for (const tenantId of [...Array(11).fill(1), 2])
      await seeder
        .createQueryBuilder()
        .insert()
        .into(Post)
        .values(range(100, () => ({ tenantId })))
        .updateEntity(false)
        .execute();
    await seeder.destroy();

    async function deploy(options, isPrepared) {
      const { Nightly, ...parts } = shop(isPrepared);
      const imports = [
        typeorm({ ...connection, synchronize: false }),
        ...(options ? [DataGuardModule.forRoot(options)] : []),
      ];
      const { app, request } = await startApp({ imports, ...parts });
      const json = { method: 'POST', body: '{"postId":1}', headers: { 'content-type': 'application/json' } };
      try {
        expect([
          await request('/facets', 1),
          await request('/notes', 1, json),
          await request('/rates', 1, { method: 'DELETE' }),
        ]).toEqual([
          { status: 200, body: { count: 1100 } },
          { status: 201, body: { stars: 3 } },
          { status: 200, body: '' },
        ]);
        expect(await app.get(Nightly).count(2)).toBe(100);
        return (
          options &&
          app
            .get(DataGuard)
            .findings()
            .map(({ code, caller, table }) => `${code} ${caller} ${table}`)
        );
      } finally {
        await app.close();
      }
    }

    await deploy(undefined, false);
    expect((await deploy(STEPS[0], false)).sort()).toEqual([
      'FULL_TABLE_WRITE ShopController.forget rate',
      'INVALID_OPTION start-up rate',
      'LIMIT_EXCEEDED Facets.all post',
      'TENANT_MISSING Login.canActivate tag',
      'TENANT_MISSING Nightly.count post',
    ]);
    const remedies = { limit: { allow: ['Facets.all'] }, sharedTables: ['rate'] };
    for (const step of STEPS) expect(await deploy({ ...step, ...remedies }, true)).toEqual([]);
    expect([STEPS.length, STEPS.at(-1)]).toEqual([4, { tenant: true, foreignKeys: true, strict: true }]);
  });
});
