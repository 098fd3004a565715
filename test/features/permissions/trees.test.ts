import { Column, Entity, PrimaryGeneratedColumn, Tree, TreeChildren, TreeParent } from 'typeorm';
import { DataScope } from 'nestjs-data-guard';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, under, useDatabase } from '../../support/harness';
import { can, cannot } from './projects';

const TYPES = ['adjacency-list', 'closure-table', 'nested-set', 'materialized-path'];

describe.each(databases.flatMap((database) => TYPES.map((type) => ({ database, type }))))(
  'permissions on a tree as $type, on $database.name',
  ({ database, type }) => {
    @Entity('folder')
    @Tree(type)
    class Folder {
      @PrimaryGeneratedColumn() id;
      @Column('int', { name: 'tenant_id' }) tenantId;
      @Column('int', { name: 'created_by' }) owner;
      @Column('varchar') name;
      @TreeParent({ onDelete: 'CASCADE' }) parent;
      @TreeChildren({ cascade: true }) children;
    }
    const t = useDatabase(database, { entities: [Folder] });
    const folders = () => t.dataSource.getTreeRepository(Folder);
    const asUser = (work) => t.as({ tenantId: 1, userId: 7, scopes: [{ type: 'self' }] }, work);
    const use = (rules) =>
      t.use({ tenant: true, foreignKeys: { inherit: true }, permissions: { tables: [Folder], for: () => rules } });
    const links = () =>
      t.raw(
        'SELECT c.name, p.name AS parent FROM folder c LEFT JOIN folder p ON p.id = c."parentId" ORDER BY 1'.replaceAll(
          '"',
          database.dialect.startsWith('m') ? '`' : '"',
        ),
      );
    const family = () => ({ name: 'a', owner: 7, children: [{ name: 'b', owner: 7 }] });

    beforeEach(async () => {
      await t.use({ tenant: true });
      await t.empty(...(type === 'closure-table' ? ['folder_closure'] : []), 'folder');
    });

    it('need only create for a child that is saved with its parent', async () => {
      await use([can(['create', 'read'], Folder)]);
      await asUser(() => folders().save(family()));
      expect(await links()).toEqual([
        { name: 'a', parent: null },
        { name: 'b', parent: 'a' },
      ]);
    });

    it('judge such a child with its parent', async () => {
      await use([can('manage', Folder), cannot('create', Folder, { 'parent.name': 'a' })]);
      await expectRefusal(
        asUser(() => folders().save(family())),
        'PERMISSION_DENIED',
        /may not create/,
      );
      expect(await links()).toEqual([]);
    });

    it.runIf(type === 'adjacency-list').each(['', ' ORDER BY id LIMIT 9'])(
      'judge a row by those that the same statement deletes%s',
      async (tail) => {
        const child = await t.as(1, () => folders().save({ name: 'b', owner: 8 }));
        await t.as(1, () => folders().save({ name: 'a', owner: 7, children: [child] }));
        await use([
          can('read', Folder),
          can('delete', Folder, { owner: 8 }),
          can('delete', Folder, { 'children.name': 'b' }),
        ]);
        await asUser(() => t.query(`DELETE FROM folder WHERE id > 0${database.dialect.startsWith('m') ? tail : ''}`));
        expect(await links()).toEqual([]);
      },
    );

    it.runIf(type === 'adjacency-list' && database.dialect === 'mariadb')(
      'refuse a joined delete that a rule reads',
      async () => {
        await t.as(1, () => folders().save(family()));
        await use([can('manage', Folder), cannot('delete', Folder, { 'parent.name': 'a' })]);
        for (const from of ['folder f', 'folder f JOIN (SELECT 1 AS a) o ON f.id >= o.a'])
          await expectRefusal(
            asUser(() => t.query(`DELETE f FROM ${from} WHERE f.id > 0`)),
            'UNSAFE_STATEMENT',
            /one table at a time/,
          );
        expect(await links()).toHaveLength(2);
      },
    );

    it.skipIf(type === 'adjacency-list').each(['permissions', 'dataScope'])(
      'keep the tree whole across the nodes that %s hide',
      async (policy) => {
        const made = {};
        for (const [name, owner, parent] of [
          ['root', 8],
          ['from', 7, 'root'],
          ['to', 7, 'root'],
          ['moved', 7, 'from'],
          ['hidden', 8, 'moved'],
        ])
          made[name] = await t.as(1, () => folders().save({ name, owner, parent: made[parent] }));
        await (policy === 'dataScope' ? t.use({ tenant: true }) : use([can('manage', Folder, { owner: 7 })]));
        const scoped = (work) =>
          asUser(() => under(policy === 'dataScope' ? DataScope({ ownerColumn: 'created_by' }) : [], work));
        await scoped(() => folders().save({ id: made.moved.id, parent: { id: made.to.id } }));
        await scoped(() => folders().save({ name: 'new', owner: 7, parent: { id: made.root.id } }));

        const below = async (name) =>
          (await t.guard.unguarded('test', () => folders().findDescendants(made[name])))
            .map((each) => each.name)
            .sort();
        expect([await below('from'), await below('to'), await below('root')]).toEqual([
          ['from'],
          ['hidden', 'moved', 'to'],
          ['from', 'hidden', 'moved', 'new', 'root', 'to'],
        ]);
      },
    );
  },
);
