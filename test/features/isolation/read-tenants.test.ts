import { Column, Entity, PrimaryColumn } from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { blog, Note, Post, trees } from '../../support/entities';
import { expectRefusal, range, useDatabase } from '../../support/harness';

@Entity('slot')
class Slot {
  @PrimaryColumn('int', { name: 'tenant_id' }) tenantId: number;
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) n: number;
}

describe.each(databases)('readTenantIds on $name', (database) => {
  const bytes = { postgres: 'BYTEA', mariadb: 'VARBINARY(4)', sqlite: 'BLOB' }[database.dialect];
  const t = useDatabase(database, {
    entities: [...blog, Slot, trees[1]],
    schema: [`CREATE TABLE vault (id INT, tenant_id ${bytes})`],
    cache: true,
  });
  const support = { tenantId: 1, readTenantIds: [2] };
  const posts = () => t.repo(Post);
  const titles = (principal, options = {}) =>
    t.as(principal, async () =>
      (await posts().find({ order: { title: 'ASC' }, ...options })).map(({ title }) => title),
    );
  let saved;

  beforeEach(async () => {
    await t.use({ tenant: true, foreignKeys: true });
    await t.empty('post_tag', 'note', 'post', 'tag');
    saved = [];
    for (const id of [1, 2, 3])
      saved[id] = await t.as(id, () => posts().save({ title: `t${id}`, tags: [{ name: 'x' }] }));
  });

  it('adds tenants to reads, also of inheriting tables', async () => {
    expect(await titles(support)).toEqual(['t1', 't2']);
    expect(await titles({ readTenantIds: ['3', 2n] })).toEqual(['t2', 't3']);
    expect(await titles({ tenantId: 3, readTenantIds: [] })).toEqual(['t3']);
    expect(await titles({ tenantId: 3, readTenantIds: null })).toEqual(['t3']);
    expect(await t.as(support, () => t.query('SELECT * FROM post_tag'))).toHaveLength(2);
  });

  it('keeps writes in the own tenant', async () => {
    await t.as(support, async () => {
      await t.query("UPDATE post SET score = 5 WHERE title <> ''");
      await t.query('DELETE FROM post_tag WHERE EXISTS (SELECT 1 FROM tag)');
      await t.query('INSERT INTO tag (name) SELECT title FROM post');
      await expectRefusal(posts().insert({ tenantId: 2 }), 'TENANT_VIOLATION');
      await expectRefusal(t.repo(Note).insert({ postId: saved[2].id }), 'REFERENCE_VIOLATION');
      await expectRefusal(posts().save({ id: saved[1].id, tags: saved[2].tags }), 'REFERENCE_VIOLATION');
    });
    expect(await t.column('SELECT score FROM post ORDER BY title')).toEqual([5, null, null]);
    expect(await t.column('SELECT 1 FROM post_tag')).toHaveLength(2);
    expect(await t.column("SELECT tenant_id FROM tag WHERE name <> 'x'")).toEqual([1, 1]);
    await expectRefusal(
      t.as({ readTenantIds: [2] }, () => posts().delete(saved[2].id)),
      'TENANT_MISSING',
    );
  });

  it('fails a save or a removal of a row that may only be read', async () => {
    await t.as(support, async () => {
      const load = () => posts().find({ order: { title: 'ASC' }, relations: { tags: true } });
      const changes = [
        ([, other]) => posts().save(Object.assign(other, { title: 'x' })),
        ([, other]) => posts().save(Object.assign(other, { tags: [] })),
        ([, other]) => posts().softRemove({ id: other.id }),
        (both) => posts().remove(both),
      ];
      for (const change of changes) await expectRefusal(change(await load()), 'ROW_NOT_WRITABLE');
      const [own, other] = await load();
      expect([own.tags.length, other.tags.length, other.title]).toEqual([1, 1, 't2']);
      await posts().remove(await posts().save(Object.assign(own, { title: 'x' })));
    });
    expect(await t.column('SELECT title FROM post ORDER BY title')).toEqual(['t2', 't3']);
  });

  it('sends one text for lists of any length', async () => {
    const textFor = (count) =>
      t.as({ tenantId: 1, readTenantIds: range(count) }, () => t.guard.explain('SELECT * FROM post_tag').sql);
    expect(new Set([0, 1, 50].map(textFor)).size).toBe(1);
    expect(await titles({ readTenantIds: range(70_000) })).toEqual(['t1', 't2', 't3']);
  });

  // TypeORM's cache takes a second connection, which PGlite lacks.
  it.skipIf(database.name === 'pglite')('shares no cached result with a caller who has another list', async () => {
    for (const read of [
      (principal) => titles(principal, { cache: 60_000 }),
      (principal) => t.guard.cached({ ttl: 60_000 }, () => titles(principal)),
    ])
      expect([await read(support), await read(1), await read({ tenantId: 1, readTenantIds: [3] })]).toEqual([
        ['t1', 't2'],
        ['t1'],
        ['t1', 't3'],
      ]);
  });

  it('goes by the list as it was given', async () => {
    const readTenantIds = [2];
    expect(await t.as({ readTenantIds }, () => (readTenantIds.push(3), posts().count()))).toBe(1);
  });

  it('refuses a list that is none, or an id that does not fit', async () => {
    for (const readTenantIds of ['2', [null], [''], ['2 OR 1'], [[2]], new Set([2]), Array(1)])
      await expectRefusal(titles({ tenantId: 1, readTenantIds }), 'PRINCIPAL_INVALID');
    await expectRefusal(titles({ readTenantIds: [] }), 'TENANT_MISSING');
  });

  it('takes binary ids', async () => {
    const idOf = (n) => Buffer.from([n, 255]);
    for (const n of [1, 2, 3]) await t.as({ tenantId: idOf(n) }, () => t.query(`INSERT INTO vault (id) VALUES (${n})`));
    const read = () => t.query('SELECT id FROM vault ORDER BY id');
    expect(await t.as({ tenantId: idOf(1), readTenantIds: [idOf(3)] }, read)).toEqual([{ id: 1 }, { id: 3 }]);
  });

  it('limits a read by ids that are unique only within a tenant', async () => {
    await t.fill(Slot, range(4, (tenantId) => range(3, (id) => ({ tenantId, id }))).flat());
    t.guard.configure({ limit: { rows: 2 } });
    const read = () => t.query('SELECT id FROM slot WHERE id IN (1, 2, 3)');
    expect([(await t.as(1, read)).length, (await t.as(support, read)).length]).toEqual([3, 2]);
  });

  it("numbers a nested set within the caller's own tenant", async () => {
    const nodes = t.dataSource.getTreeRepository(trees[1]);
    for (const principal of [2, support])
      await t.as(principal, async () => nodes.save({ name: 'leaf', parent: await nodes.save({ name: 'root' }) }));
    expect(await t.column('SELECT nsright FROM nested_set ORDER BY id')).toEqual([4, 3, 4, 3]);
  });
});
