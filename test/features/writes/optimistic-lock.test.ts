import {
  Column,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  Tree,
  TreeChildren,
  TreeParent,
  VersionColumn,
} from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, range, useDatabase } from '../../support/harness';

@Entity('doc')
class Doc {
  @PrimaryColumn('int') id: number;
  @Column('varchar') body: string;
  @VersionColumn({ type: 'int' }) version: number;
}

@Entity('folder')
@Tree('materialized-path')
class Folder {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { default: '' }) name: string;
  @VersionColumn({ type: 'bigint' }) version: string;
  @TreeParent() parent;
  @TreeChildren() children;
  @ManyToOne(() => Doc, { cascade: true }) readme;
  @OneToMany(() => Link, (link) => link.folder) links;
}

@Entity('link')
class Link {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) clicks: number;
  @VersionColumn({ type: 'int' }) version: number;
  @ManyToOne(() => Folder, (folder) => folder.links) folder;
}

describe.each(databases)('the optimistic lock on $name', (database) => {
  const t = useDatabase(database, { entities: [Doc, Folder, Link] });
  const docs = () => t.repo(Doc);
  const stored = () => docs().find({ order: { id: 'ASC' } });

  beforeEach(async () => {
    await t.use();
    await t.raw(`UPDATE folder SET ${t.dataSource.driver.escape('parentId')} = NULL`);
    await t.empty('link', 'folder', 'doc');
    await docs().save([
      { id: 1, body: 'a' },
      { id: 2, body: 'a' },
    ]);
  });

  it.each([{}, { listeners: false }])('refuses a stale save with %j, and writes nothing', async (options) => {
    const [first, stale] = await stored();
    const fresh = await docs().save({ ...stale, body: 'b' }, options);
    expect(await docs().save({ ...fresh, body: 'c' }, options)).toMatchObject({ version: 3 });
    const error = await expectRefusal(
      docs().save(
        [
          { ...first, body: 'x' },
          { ...stale, body: 'x' },
        ],
        options,
      ),
      'OPTIMISTIC_LOCK_CONFLICT',
    );
    expect(error.statusCode).toBe(409);
    expect(await stored()).toMatchObject([
      { body: 'a', version: 1 },
      { body: 'c', version: 3 },
    ]);
  });

  it('lets exactly one of 50 concurrent saves win', async () => {
    const outcomes = await Promise.allSettled(range(50, (n) => docs().save({ id: 1, body: `by ${n}`, version: 1 })));
    const winners = outcomes.filter(({ status }) => status === 'fulfilled');
    expect(winners).toHaveLength(1);
    expect(outcomes.filter(({ reason }) => reason?.code === 'OPTIMISTIC_LOCK_CONFLICT')).toHaveLength(49);
    expect((await stored())[0]).toMatchObject({ body: winners[0].value.body, version: 2 });
  });

  it.each([{}, { listeners: false }])(
    'does not bring a deleted row back, or undo an upsert, with %j',
    async (options) => {
      const [deleted, upserted] = await stored();
      await docs().delete(1);
      await docs().upsert({ id: 2, body: 'other' }, ['id']);
      for (const stale of [deleted, upserted])
        await expectRefusal(docs().save(Object.assign(stale, { body: 'stale' }), options), 'OPTIMISTIC_LOCK_CONFLICT');
      await expectRefusal(t.repo(Folder).save({ id: 1, readme: deleted }, options), 'OPTIMISTIC_LOCK_CONFLICT');
      expect(await stored()).toEqual([{ id: 2, body: 'other', version: 2 }]);
    },
  );

  it('raises the version in an upsert of a loaded entity, and stores a higher one', async () => {
    const [stale] = await stored();
    for (const body of ['b', 'c']) await docs().upsert({ ...stale, body }, ['id']);
    await docs().upsert({ id: 2, body: 'imported', version: 7 }, ['id']);
    await expectRefusal(docs().save(Object.assign(stale, { body: 'stale' })), 'OPTIMISTIC_LOCK_CONFLICT');
    expect(await stored()).toEqual([
      { id: 1, body: 'c', version: 3 },
      { id: 2, body: 'imported', version: 7 },
    ]);
  });

  it("takes a raise back with the caller's transaction, so that a retry neither fails nor hides a race", async () => {
    const [retried, raced] = await stored();
    const undone = (manager, work) =>
      expect(
        manager.transaction((inner) => work(inner).then(() => Promise.reject(new Error('undone')))),
      ).rejects.toThrow('undone');
    await undone(t.dataSource, async (manager) => {
      await manager.transaction((inner) => inner.save(Object.assign(raced, { body: 'mine' })));
      await manager.save(Object.assign(retried, { body: 'b' }));
      await undone(manager, (inner) => inner.save(Object.assign(retried, { body: 'c' })));
      expect([retried.version, raced.version]).toEqual([2, 2]);
    });
    await docs().update(2, { body: 'theirs' });
    await t.dataSource.transaction((manager) => manager.save(retried));
    await undone(t.dataSource, async () => {});
    await expectRefusal(docs().save(raced), 'OPTIMISTIC_LOCK_CONFLICT');
    expect(await stored()).toEqual([retried, { id: 2, body: 'theirs', version: 2 }]);
  });

  it('inserts a new row with a version, a copy under another id, and what its caller has removed', async () => {
    const [copied, removed] = await stored();
    await docs().remove(removed);
    await docs().save([
      { id: 3, body: 'imported', version: 7 },
      Object.assign(copied, { id: 4 }),
      Object.assign(removed, { id: 2 }),
    ]);
    expect((await stored()).map(({ id, version }) => [id, version])).toEqual([
      [1, 1],
      [2, 1],
      [3, 7],
      [4, 1],
    ]);
  });

  it("finds no conflict in a tree's upkeep", async () => {
    const folders = t.dataSource.getTreeRepository(Folder);
    const [a, b] = [await folders.save({ id: 1 }), await folders.save({ id: 2 })];
    const child = await folders.save({ id: 3, parent: b });
    await folders.save(Object.assign(b, { parent: a }));
    await folders.save([a, b, child].map((folder) => Object.assign(folder, { name: 'renamed' })));
    expect(await folders.findTrees()).toMatchObject([
      { id: 1, children: [{ id: 2, children: [{ name: 'renamed' }] }] },
    ]);
  });

  it.each([{}, { chunk: 1 }, { reload: false }, { chunk: 1, listeners: false }])(
    'finds none in its own raises with %j, and leaves each object current',
    async (options) => {
      const [[doc], [twin]] = [await stored(), await stored()];
      const link = await t.repo(Link).save({ id: 1 });
      const folders = [await t.repo(Folder).save({ id: 1 }), await t.repo(Folder).save({ id: 2 })];
      for (const body of ['b', 'c']) {
        await docs().save(
          [doc, twin].map((each) => Object.assign(each, { body })),
          options,
        );
        doc.body += '!';
        await t.repo(Folder).save(
          folders.map((folder) => Object.assign(folder, { readme: doc, name: body })),
          options,
        );
        twin.version = doc.version;
      }
      await t.repo(Folder).save(Object.assign(folders[0], { links: [link] }), options);
      await t.repo(Link).save(Object.assign(link, { clicks: 1 }), options);
      expect([(await stored())[0], await t.repo(Link).findOneBy({ id: 1 })]).toEqual([doc, link]);
    },
  );

  it('leaves the objects of a save that was rolled back fit for another try', async () => {
    const [first, second] = await stored();
    const changed = [Object.assign(first, { body: 'b' }), Object.assign(second, { body: null })];
    await expect(docs().save(changed, { chunk: 1 })).rejects.toThrow(/null/i);
    second.body = 'b';
    expect(await docs().save(changed, { chunk: 1 })).toMatchObject([{ version: 2 }, { version: 2 }]);
  });

  it('checks nothing for an entity that claims no version, or when it is off', async () => {
    await docs().save({ id: 1, body: 'b' });
    t.guard.configure({ optimisticLock: false });
    await docs().save({ id: 1, body: 'c', version: 1 });
    expect((await stored())[0].body).toBe('c');
  });
});
