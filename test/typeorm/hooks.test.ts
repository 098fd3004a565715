import { DataGuard, SkipTenant } from 'nestjs-data-guard';
import { DataSource, EntityManager, SelectQueryBuilder } from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases, describeOn, named } from '../support/databases';
import { blog, Note, Post, trees } from '../support/entities';
import { expectRefusal, range, under, useDatabase } from '../support/harness';

describe.each(databases)("TypeORM's ways on $name", (database) => {
  // TypeORM stores a cached result through a second connection.
  const t = useDatabase(database, { entities: [...blog, ...trees], cache: true, poolSize: 5 });
  const posts = () => t.repo(Post);
  const titles = async (options = {}) =>
    (await posts().find({ order: { title: 'ASC' }, ...options })).map((post) => post.title);

  beforeEach(async () => {
    await t.use({ tenant: true });
    await t.empty('note', 'post');
    // Without a runner of the caller's, TypeORM 0.3 never releases the one it takes.
    const runner = t.dataSource.createQueryRunner();
    await t.dataSource.queryResultCache.clear(runner).finally(() => runner.release());
    await t.fill(Post, [
      { tenantId: 1, title: 'one' },
      { tenantId: 2, title: 'two' },
    ]);
  });

  it("keeps TypeORM's cache apart by tenant", async () => {
    for (const cache of [60_000, { id: 'posts', milliseconds: 60_000 }]) {
      expect(await t.as(1, () => titles({ cache }))).toEqual(['one']);
      expect(await t.as(2, () => titles({ cache }))).toEqual(['two']);
      expect(await under(SkipTenant(), () => titles({ cache }))).toEqual(['one', 'two']);
      expect(await t.as(1, () => titles({ cache }))).toEqual(['one']);
      await expectRefusal(titles({ cache }), 'TENANT_MISSING');
    }
  });

  it("removes an identifier from TypeORM's cache for every tenant", async () => {
    const read = () =>
      Promise.all([1, 2].map((tenant) => t.as(tenant, () => titles({ cache: { id: 'posts', milliseconds: 60_000 } }))));
    await t.as(1, () => titles({ cache: { id: 'posts', milliseconds: 60_000 } }));
    await read();
    await t.raw("UPDATE post SET title = 'new'");
    expect(await read()).toEqual([['one'], ['two']]);
    await t.dataSource.queryResultCache.remove(['posts']);
    expect(await read()).toEqual([['new'], ['new']]);
  });

  it('exempts schema work by its scope, not by its text', async () => {
    await t.dataSource.synchronize();
    expect((await t.dataSource.driver.createSchemaBuilder().log()).upQueries).toEqual([]);
    await expectRefusal(t.query('ALTER TABLE post DROP COLUMN tenant_id'), 'SQL_NOT_UNDERSTOOD', /"post"/);
    await expectRefusal(titles(), 'TENANT_MISSING');
  });

  it.runIf(database.dialect === 'postgres')('survives an error on a connection that is being handed over', async () => {
    let isHeard;
    t.dataSource.driver.master.once('acquire', (client) =>
      process.nextTick(() => (isHeard = client.listenerCount('error') > 0)),
    );
    await t.as(1, titles);
    expect(isHeard).toBe(true);
  });

  it('forwards useStructuredResult', async () => {
    const runner = t.dataSource.createQueryRunner();
    const result = await t
      .as(1, () => runner.query('SELECT title FROM post', [], true))
      .finally(() => runner.release());
    expect(result.records).toEqual([{ title: 'one' }]);
  });

  it('keeps no request on a runner', async () => {
    const runner = t.as(1, () => t.dataSource.createQueryRunner());
    expect(await t.as(2, () => runner.query('SELECT title FROM post')).finally(() => runner.release())).toEqual([
      { title: 'two' },
    ]);
  });

  it('ends a bypass when its function ends', async () => {
    let later;
    await t.as(1, () =>
      t.guard.unguarded('test', async () => {
        later = new Promise((resolve) => setTimeout(resolve, 5)).then(() => titles());
      }),
    );
    expect(await later).toEqual(['one']);
  });

  it("guards a subscriber's own statements", async () => {
    const subscriber = {
      listenTo: () => Note,
      afterInsert: ({ manager }) => manager.query("UPDATE post SET title = 'x'"),
    };
    t.dataSource.subscribers.push(subscriber);
    await expectRefusal(
      t.as(1, () => t.repo(Note).save({})),
      'FULL_TABLE_WRITE',
    );
    t.dataSource.subscribers.pop();
  });

  it.each(trees)('keeps a $name tree whole and apart', async (Node) => {
    t.guard.configure({ limit: { rows: 2 } });
    const tree = t.dataSource.getTreeRepository(Node);
    const shape = (node) => [node.name, ...node.children.sort((a, b) => a.id - b.id).map(shape)];
    for (const tenant of [1, 2]) {
      await t.as(tenant, async () => {
        const root = await tree.save({ name: `root${tenant}` });
        const [a, b, c] = [
          await tree.save({ name: 'a', parent: root }),
          await tree.save({ name: 'b', parent: root }),
          await tree.save({ name: 'c', parent: root }),
        ];
        await tree.save(Object.assign(await tree.findOneBy({ id: b.id }), { parent: a }));
        await tree.save({ name: 'd', parent: root });
        if (database.dialect !== 'mariadb') await tree.remove(await tree.findOneBy({ id: c.id }));
      });
    }
    const rest = database.dialect === 'mariadb' ? [['c'], ['d']] : [['d']];
    for (const tenant of [1, 2])
      expect((await t.as(tenant, () => tree.findTrees())).map(shape)).toEqual([
        [`root${tenant}`, ['a', ['b']], ...rest],
      ]);
  });

  it.runIf(database.dialect !== 'sqlite')(
    'isolates streams, does not limit them, and runs their listeners as the caller',
    async () => {
      t.guard.configure({ limit: { rows: 2 } });
      await t.fill(
        Post,
        range(5, () => ({ tenantId: 1, title: 'one' })),
      );
      const seen = await t.as(1, async () => {
        const stream = await posts().createQueryBuilder('p').select('p.title', 'title').stream();
        const rows = [];
        stream.on('data', ({ title }) => rows.push([title, ...t.guard.explain('SELECT id FROM post').parameters]));
        await new Promise((resolve) => stream.on('end', resolve));
        return rows;
      });
      expect(seen).toEqual(range(6, () => ['one', 1]));
      for (let attempt = 0; attempt < 8; attempt++)
        await expectRefusal(posts().createQueryBuilder().stream(), 'TENANT_MISSING');
      expect(await t.as(2, titles)).toEqual(['two']);
    },
  );
});

describeOn(named('sqljs'))('attaching', () => {
  const create = (options = {}) => new DataSource({ type: 'sqljs', entities: blog, synchronize: true, ...options });

  it('works before initialize, twice, and after a second initialize', async () => {
    const [guard, dataSource] = [new DataGuard({ tenant: true }), create()];
    await guard.attach(dataSource);
    await guard.attach(dataSource);
    for (const tenantId of [1, 2]) {
      await dataSource.initialize();
      expect(await guard.runAs({ tenantId }, () => dataSource.getRepository(Post).save({}))).toMatchObject({
        tenantId,
      });
      expect(guard.runAs({ tenantId }, () => guard.explain('SELECT * FROM post')).parameters).toEqual([tenantId]);
      await dataSource.destroy();
    }
    await expectRefusal(new DataGuard().attach(dataSource), 'INVALID_OPTION', /another DataGuard/);
  });

  it('leaves other data sources, and the prototypes, alone', async () => {
    const prototypes = () =>
      [DataSource, EntityManager, SelectQueryBuilder].map((type) => Object.getOwnPropertyDescriptors(type.prototype));
    const before = prototypes();
    const [guarded, plain] = [await create().initialize(), await create().initialize()];
    await new DataGuard({ tenant: true }).attach(guarded);
    await expectRefusal(guarded.getRepository(Post).find(), 'TENANT_MISSING');
    expect(await plain.getRepository(Post).find()).toEqual([]);
    expect(prototypes()).toEqual(before);
  });

  it('does not make sql.js save after a marked read', async () => {
    let saves = 0;
    const dataSource = await create({ autoSave: true, autoSaveCallback: () => saves++ }).initialize();
    await new DataGuard().attach(dataSource);
    const before = saves;
    await under(SkipTenant(), () => dataSource.getRepository(Post).find());
    expect(saves).toBe(before);
    await under(SkipTenant(), () => dataSource.getRepository(Post).insert({ tenantId: 1 }));
    expect(saves).toBe(before + 1);
  });

  it('refuses another driver by name', () =>
    expectRefusal(
      new DataGuard().attach(new DataSource({ type: 'mssql', driver: {} })),
      'UNSUPPORTED_DRIVER',
      /"mssql"/,
    ));

  it('refuses a MySQL client that fills placeholders inside strings', () => {
    const driver = { format: (sql) => sql.replaceAll('?', '1') };
    return expectRefusal(
      new DataGuard().attach(new DataSource({ type: 'mysql', database: 'x', driver })),
      'UNSUPPORTED_DRIVER',
      /3\.17/,
    );
  });
});
