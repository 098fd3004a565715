import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { CacheQuery, DataScope, ResultLimit } from 'nestjs-data-guard';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { blog, Note, Post } from '../../support/entities';
import { expectRefusal, metric, range, under, useDatabase } from '../../support/harness';

const stores = [
  { store: 'memory' },
  ...(process.env.TEST_REDIS_URL ? [{ store: 'Redis', redisUrl: process.env.TEST_REDIS_URL }] : []),
];

describe.each(databases.flatMap((database) => stores.map((store) => ({ ...database, ...store }))))(
  'the cache in $store on $name',
  (database) => {
    @Entity('typed')
    class Typed {
      @PrimaryColumn('int') id: number;
      @Column('int', { name: 'dept_id' }) deptId: number;
      @Column({ type: Date }) at: Date;
      @Column(database.dialect === 'postgres' ? 'bytea' : 'blob') bytes: Buffer;
      @Column('bigint') huge: string;
      @Column('decimal', { precision: 8, scale: 2 }) price: string;
      @Column('json') doc: object;
    }
    const t = useDatabase(database, {
      entities: [...blog, Typed],
      schema: ['CREATE VIEW note_view AS SELECT tenant_id, stars FROM note'],
    });
    const cached = (work, tenant = 1, options = {}) =>
      t.as(tenant, () => t.guard.cached({ ttl: 60_000, ...options }, work));
    const titles = async () => (await t.repo(Post).find()).map((post) => post.title);
    const reads = () => t.sent.filter((sql) => sql.startsWith('SELECT')).length;
    const rename = (manager = t.dataSource.manager) => t.as(1, () => manager.update(Post, 1, { title: 'new' }));

    beforeEach(async () => {
      await t.use({
        tenant: true,
        cache: { redisUrl: database.redisUrl, prefix: `test-${randomUUID()}`, timeoutMs: 5000 },
      });
      await t.empty('note', 'post', 'typed');
      await t.raw("INSERT INTO post (id, tenant_id, title) VALUES (1, 1, 'one'), (2, 2, 'two')");
      await t.raw('INSERT INTO note (id, tenant_id, post_id) VALUES (1, 1, 1)');
      await t.fill(
        Typed,
        [1, 2].map((id) => ({
          id,
          deptId: id,
          at: new Date(1e12),
          bytes: Buffer.from([1, 2]),
          huge: '12',
          price: '1.50',
          doc: { a: [1] },
        })),
      );
      t.sent.length = 0;
    });

    it('answers a repeated read, whoever marks it, and counts', async () => {
      const counts = () => Promise.all(['hit', 'miss'].map((result) => metric('data_guard_cache_total', { result })));
      const [hits, misses] = await counts();
      expect(await cached(titles)).toEqual(['one']);
      expect(await t.as(1, () => under(CacheQuery({ ttl: 60_000 }), titles))).toEqual(['one']);
      expect([reads(), await counts()]).toEqual([1, [hits + 1, misses + 1]]);
      await t.as(1, titles);
      expect(reads()).toBe(2);
    });

    it('never crosses a tenant or a scope, even under one key', async () => {
      expect([await cached(titles, 1, { key: 'k' }), await cached(titles, 2, { key: 'k' })]).toEqual([
        ['one'],
        ['two'],
      ]);
      const visible = (deptId) =>
        cached(() => under(DataScope(), () => t.query('SELECT id FROM typed')), { deptId, scopes: [{ type: 'dept' }] });
      expect([await visible(1), await visible(2)]).toEqual([[{ id: 1 }], [{ id: 2 }]]);
    });

    it('expires, and evicts a group', async () => {
      await cached(titles, 1, { ttl: 1 });
      await sleep(10);
      await cached(titles, 1, { ttl: 1 });
      expect(reads()).toBe(2);
      const both = () => Promise.all(['a', 'b'].map((key) => cached(titles, 1, { key })));
      await both();
      await t.guard.evict('a');
      await both();
      expect(reads()).toBe(5);
    });

    it('is invalidated by writes to its tables, and by no others', async () => {
      await cached(titles);
      await t.as(1, () => t.query('UPDATE note SET stars = 1 WHERE id = 1'));
      await cached(titles);
      expect(reads()).toBe(1);
      await rename();
      expect(await cached(titles)).toEqual(['new']);
      await t.raw("UPDATE post SET title = 'raw'");
      expect(await cached(titles)).toEqual(['raw']);
    });

    it('follows cascades and views', async () => {
      const counts = () =>
        cached(async () => [await t.repo(Note).count(), (await t.query('SELECT * FROM note_view')).length]);
      expect(await counts()).toEqual([1, 1]);
      await t.as(1, () => t.repo(Post).delete(1));
      expect(await counts()).toEqual([0, 0]);
    });

    it('is bypassed in a transaction, and invalidated when that ends', async () => {
      await cached(titles);
      await t.dataSource.transaction(async (manager) => {
        await rename(manager);
        expect(await cached(() => manager.find(Post))).toMatchObject([{ title: 'new' }]);
        if (database.isServer) expect(await cached(titles, 1, { key: 'during' })).toEqual(['one']);
      });
      expect([await cached(titles), await cached(titles, 1, { key: 'during' })]).toEqual([['new'], ['new']]);
    });

    it("is bypassed by TypeORM's own reads and by locking reads", async () => {
      const work = async () => {
        await t.repo(Post).save({ id: 1, title: 'one' });
        if (database.dialect !== 'sqlite') await t.query('SELECT id FROM post FOR UPDATE');
      };
      await cached(work);
      const once = reads();
      await cached(work);
      expect(reads()).toBe(2 * once);
    });

    it.runIf(database.name !== 'pglite')('does not keep a slow read that a write overtook', async ({ skip }) => {
      let release;
      const held = new Promise((resolve) => {
        const afterQuery = ({ query }) =>
          query.startsWith('SELECT') ? new Promise((go) => resolve((release = go))) : undefined;
        t.dataSource.subscribers.push({ afterQuery });
      });
      const slow = cached(titles);
      await Promise.race([held, slow]);
      t.dataSource.subscribers.pop();
      skip(!release && database.name === 'better-sqlite3', 'TypeORM 0.3.20 has no query events on this driver');
      await rename();
      release();
      expect([await slow, await cached(titles)]).toEqual([['one'], ['new']]);
    });

    it('gives a hit the types of a miss, and its own objects', async () => {
      const read = () => cached(() => t.query('SELECT * FROM typed'));
      const fresh = await t.query('SELECT * FROM typed');
      for (const rows of [await read(), await read()]) {
        expect(rows).toStrictEqual(fresh);
        rows[0].bytes[0] = 9;
        rows[0].id = 9;
      }
      expect(await read()).toStrictEqual(fresh);
      expect(reads()).toBe(2);
    });

    it.runIf(database.dialect === 'postgres')('does not keep values that would lose their class', async () => {
      const read = () => cached(() => t.query("SELECT INTERVAL '1 day' AS span FROM post"));
      await read();
      expect((await read())[0].span.toISO()).toMatch(/^P/);
    });

    it('makes one query for concurrent misses', async () => {
      const results = await Promise.all(range(20, () => cached(() => t.query('SELECT title FROM post'))));
      expect([reads(), new Set(results.map((rows) => rows[0])).size]).toEqual([1, 20]);
    });

    it("holds a hit to its caller's size cap", async () => {
      const read = () => t.query('SELECT id FROM typed');
      await cached(read);
      await expectRefusal(
        cached(() => under(ResultLimit({ rows: 1 }), read)),
        'RESULT_TOO_LARGE',
      );
    });

    it.runIf(database.store === 'memory')('is bounded in bytes', async () => {
      t.guard.configure({ cache: { maxBytes: '2KB' } });
      const read = (n) => cached(() => t.query('SELECT title FROM post WHERE id < ?', [n]));
      for (const n of [...range(20), 20, 1]) await read(n);
      expect(reads()).toBe(21);
    });
  },
);
