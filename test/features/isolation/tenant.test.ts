import { AllowFullTableWrite, SkipTenant } from 'nestjs-data-guard';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { blog, Note, Post, Tag } from '../../support/entities';
import { expectRefusal, metric, range, under, useDatabase } from '../../support/harness';

const titles = (posts) => posts.map((post) => post.title).sort();

describe.each(databases)('tenant isolation on $name', (database) => {
  const t = useDatabase(database, { entities: blog });
  const posts = () => t.repo(Post);
  let mine, theirs;

  beforeEach(async () => {
    await t.use({ tenant: { column: 'tenant_id' } });
    await t.empty('post_tag', 'note', 'post', 'tag');
    mine = await t.as(1, () => posts().save({ title: 'mine', slug: 'a', score: 1, notes: [{ stars: 1 }] }));
    theirs = await t.as(2, () => posts().save({ title: 'theirs', slug: 'b', score: 10 }));
    await t.as(2, () => t.repo(Note).insert({ postId: mine.id, stars: 99 }));
  });

  it('fills the tenant, and shows it on saved entities and their cascades', async () => {
    expect([mine.tenantId, mine.notes[0].tenantId, theirs.tenantId]).toEqual([1, 1, 2]);
    expect(await t.column('SELECT tenant_id FROM note ORDER BY stars')).toEqual([1, 2]);
  });

  it('narrows every kind of read', () =>
    t.as(1, async () => {
      expect(titles(await posts().find())).toEqual(['mine']);
      expect(await posts().findOneBy({ id: theirs.id })).toBeNull();
      expect([await posts().count(), await posts().sum('score'), await posts().existsBy({ slug: 'b' })]).toEqual([
        1,
        1,
        false,
      ]);
      for (const options of [{}, { take: 5 }, { relationLoadStrategy: 'query' }]) {
        const [post] = await posts().find({ relations: { notes: true }, ...options });
        expect(post.notes.map((note) => note.stars)).toEqual([1]);
      }
      expect(await (await posts().findOneBy({ id: mine.id })).lazyNotes).toHaveLength(1);
    }));

  it('narrows every kind of write', async () => {
    await t.as(1, async () => {
      expect((await posts().update(theirs.id, { title: 'x' })).affected).toBe(0);
      expect((await posts().increment({ id: theirs.id }, 'score', 1)).affected).toBe(0);
      expect((await posts().softDelete(theirs.id)).affected).toBe(0);
      expect((await posts().delete(theirs.id)).affected).toBe(0);
      await posts().remove(posts().create({ id: theirs.id }));
    });
    expect(await t.as(2, () => posts().find())).toMatchObject([{ title: 'theirs', score: 10 }]);
  });

  it('holds without listeners, also where the column has a default', async () => {
    await t.as(7, () => t.repo(Note).save({ stars: 5 }, { listeners: false }));
    expect(await t.column('SELECT tenant_id FROM note WHERE stars = 5')).toEqual([7]);
    await expectRefusal(
      t.as(1, () => posts().save({ tenantId: 2 }, { listeners: false })),
      'TENANT_VIOLATION',
    );
  });

  it('refuses a write for another tenant, and loses nothing', async () => {
    await expectRefusal(
      t.as(1, () => posts().insert([{ title: 'a' }, { title: 'b', tenantId: 2 }])),
      'TENANT_VIOLATION',
      /"post"/,
    );
    await expectRefusal(
      t.as(1, () => posts().update(mine.id, { tenantId: 2 })),
      'TENANT_VIOLATION',
    );
    await expectRefusal(
      t.as(1, () => posts().update(mine.id, { tenantId: null })),
      'TENANT_VIOLATION',
    );
    expect(await t.column('SELECT tenant_id FROM post ORDER BY id')).toEqual([1, 2]);
  });

  it('upserts its own rows, and fails whole on a foreign one', async () => {
    await t.as(1, () =>
      posts().upsert(
        [
          { slug: 'a', title: 'changed' },
          { slug: 'c', title: 'new' },
        ],
        ['slug'],
      ),
    );
    await expectRefusal(
      t.as(1, () =>
        posts().upsert(
          [
            { slug: 'd', title: 'lost' },
            { slug: 'b', title: 'stolen' },
          ],
          ['slug'],
        ),
      ),
      'UPSERT_CONFLICT',
    );
    expect(await t.column('SELECT title FROM post ORDER BY slug')).toEqual(['changed', 'theirs', 'new']);
  });

  it('never clears another tenant', async () => {
    const clearing = t.as(1, () => under(AllowFullTableWrite(), () => t.repo(Note).clear()));
    if (database.dialect === 'sqlite') await clearing;
    else await expectRefusal(clearing, 'UNSAFE_STATEMENT', /TRUNCATE/);
    expect(await t.column('SELECT stars FROM note WHERE tenant_id = 2')).toEqual([99]);
  });

  it('keeps many-to-many relations working, and hides a foreign end', async () => {
    await t.as(1, () => posts().save({ id: mine.id, tags: [{ name: 'red' }] }));
    const foreign = await t.as(2, () => t.repo(Tag).save({ name: 'blue' }));
    await t.as(1, () => posts().createQueryBuilder().relation('tags').of(mine).add(foreign));
    expect((await t.as(1, () => posts().find({ relations: { tags: true } })))[0].tags).toMatchObject([{ name: 'red' }]);
  });

  it.each([{}, { tenantId: null }, { tenantId: '' }])('refuses the principal %j', async (principal) => {
    await expectRefusal(
      t.as(principal, () => posts().find()),
      'TENANT_MISSING',
    );
    await expectRefusal(
      t.as(principal, () => posts().save({ title: 'x' })),
      'TENANT_MISSING',
    );
  });

  it('needs no tenant for an unprotected table or a transaction', async () => {
    await expectRefusal(posts().find(), 'TENANT_MISSING');
    expect(await t.dataSource.transaction((manager) => manager.query('SELECT * FROM post_tag'))).toEqual([]);
  });

  it('leaves shared tables alone', async () => {
    await t.use({ tenant: true, sharedTables: ['post'] });
    expect(await posts().count()).toBe(2);
    await expectRefusal(t.repo(Note).count(), 'TENANT_MISSING');
  });

  it('is lifted by @SkipTenant, for the listed tables alone', async () => {
    const before = await metric('data_guard_bypasses_total', { kind: 'skip_tenant' });
    expect(titles(await under(SkipTenant(), () => posts().find()))).toEqual(['mine', 'theirs']);
    expect(await metric('data_guard_bypasses_total', { kind: 'skip_tenant' })).toBe(before + 1);
    for (const tables of [[Post], ['post']]) {
      const found = await t.as(1, () =>
        under(SkipTenant({ tables }), () => posts().find({ relations: { notes: true }, order: { id: 'ASC' } })),
      );
      expect(found.map((post) => post.notes.length)).toEqual([1, 0]);
    }
    await t.as(1, () => under(SkipTenant(), () => posts().insert([{ title: 'x', tenantId: 5 }, { title: 'y' }])));
    expect(await t.column("SELECT tenant_id FROM post WHERE title IN ('x', 'y') ORDER BY title")).toEqual([5, 1]);
  });

  it('holds again in runAs, inside a bypass', async () => {
    const read = () => t.as(2, () => posts().find());
    expect(titles(await under(SkipTenant(), read))).toEqual(['theirs']);
    expect(titles(await t.guard.unguarded('test', read))).toEqual(['theirs']);
  });

  it('keeps concurrent callers apart', async () => {
    const found = await Promise.all(range(100, (n) => t.as((n % 2) + 1, () => posts().find())));
    expect(found.map(titles)).toEqual(range(100, (n) => [n % 2 ? 'theirs' : 'mine']));
  });

  it('inserts 10,000 rows that leave no room for a parameter each', async () => {
    const values = range(10_000, (n) => [n, null, n + 100]).flat();
    await t.as(3, () =>
      t.query(
        `INSERT INTO note (stars, post_id, id) VALUES ${range(10_000, () => '(?, ?, ?)').join()}`,
        values.map((v, at) => (at % 3 === 2 ? v + 1e6 : v)),
      ),
    );
    expect((await t.column('SELECT SUM(stars) FROM note WHERE tenant_id = 3')).map(Number)).toEqual([50_005_000]);
  });

  it('refuses a wrong number of parameters', async () => {
    await expectRefusal(
      t.as(1, () => t.query('SELECT * FROM post WHERE id = ? OR id = ?', [1])),
      'INVALID_PARAMETERS',
    );
    const spare = t.as(1, () => t.query('SELECT title FROM post WHERE id > ?', [0, 2]));
    if (database.dialect === 'mariadb') expect(await spare).toEqual([{ title: 'mine' }]);
    else await expectRefusal(spare, 'INVALID_PARAMETERS');
  });

  it('explains what it would send', async () => {
    const explained = t.as(2, () => t.guard.explain('SELECT title FROM post'));
    expect(explained).toMatchObject({ parameters: [2], guards: ['tenant', 'limit'] });
    expect(await t.guard.unguarded('test', () => t.dataSource.query(explained.sql, explained.parameters))).toEqual([
      { title: 'theirs' },
    ]);
    expect(await t.as(2, () => t.guard.explainAsync('SELECT title FROM post'))).toEqual(explained);
  });
});

describe.each(databases)('tenant ids on $name', (database) => {
  const uuidType = database.dialect === 'sqlite' || database.name === 'mysql' ? 'VARCHAR(36)' : 'UUID';
  const types = { by_int: 'INT', by_bigint: 'BIGINT', by_text: 'VARCHAR(40)', by_uuid: uuidType };
  const t = useDatabase(database, {
    schema: Object.entries(types).map(([name, type]) => `CREATE TABLE ${name} (n INT, tenant_id ${type})`),
  });
  beforeEach(async () => {
    await t.use({ tenant: true });
    await t.empty(...Object.keys(types));
  });

  it.each([
    ['by_int', 0, 1],
    ['by_int', '7', 8n],
    ['by_bigint', 9007199254740993n, '9007199254740992'],
    ['by_text', 0, 'abc'],
    ['by_text', "o'neil \\ ? $1 */", 'x'],
    ['by_uuid', '0b9f6a52-3c1e-4d7a-9f00-000000000001', '0b9f6a52-3c1e-4d7a-9f00-000000000002'],
  ])('%s keeps %s and %s apart', async (table, first, second) => {
    await t.as(first, () => t.query(`INSERT INTO ${table} (n) VALUES (1)`));
    await t.as(second, () => t.query(`INSERT INTO ${table} (n, tenant_id) VALUES (2, ?)`, [String(second)]));
    expect(await t.as(first, () => t.query(`SELECT n FROM ${table}`))).toEqual([{ n: 1 }]);
    expect(await t.as(second, () => t.query(`SELECT n FROM ${table}`))).toEqual([{ n: 2 }]);
  });

  it.each(['abc', '1abc', '01', 1.5, NaN, 2 ** 60, [1], true])('refuses %s for an integer column', (tenantId) =>
    expectRefusal(
      t.as({ tenantId }, () => t.query('SELECT n FROM by_int')),
      'PRINCIPAL_INVALID',
    ),
  );
});
