import { In } from 'typeorm';
import { describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, ids, metric, range } from '../../support/harness';
import { can, cannot, Note, Project, Tag, Task, useProjects } from './projects';

const DENIED = 'PERMISSION_DENIED';

describe.each(databases)('writes under permissions on $name', (database) => {
  const { t, use, projects, tasks, asUser, stored } = useProjects(database);
  const all = { id: In([1, 2, 3, 4, 5]) };
  const denied = (work, message?) => expectRefusal(asUser(work), DENIED, message);
  const renamed = () => stored('task', "title = 'new'");

  it('pass over the rows that they may not change', async () => {
    expect((await asUser(() => tasks().update(all, { title: 'new' }))).affected).toBe(1);
    expect(await renamed()).toEqual([1]);
    await asUser(() => t.query('DELETE FROM task WHERE id > 0'));
    expect(await stored('task')).toEqual([2, 3, 4, 5]);
  });

  it('tell an update from a delete, and change no row that may not be read', async () => {
    await use({}, () => [
      can('read', Task, { id: { $lt: 4 } }),
      can('update', Task, { id: { $ne: 1 } }),
      can('delete', Task, { id: { $ne: 2 } }),
    ]);
    await asUser(() => tasks().update(all, { title: 'new' }));
    expect(await renamed()).toEqual([2, 3]);
    await asUser(() => tasks().delete(all));
    expect(await stored('task')).toEqual([2, 4, 5]);
  });

  it('neither take a row nor hand one over', async () => {
    await denied(() => projects().save({ id: 2, ownerId: 7 }), /may not update that row of "project"/);
    await denied(() => projects().save({ id: 1, ownerId: 8 }));
    await denied(() => t.query('UPDATE project SET owner_id = owner_id + (id - 1) WHERE id > 0'));
    await denied(() => tasks().update(1, { project: { id: 2 } }));
    await denied(() =>
      t.query('UPDATE task SET project_id = (SELECT MAX(id) FROM project WHERE owner_id = 8) WHERE id = 1'),
    );
    expect([await stored('project', 'owner_id = 7'), await stored('task', 'project_id = id')]).toEqual([
      [1, 4, 5],
      range(5),
    ]);
  });

  it("give a rule's reason to the developer, and to no client", async () => {
    const before = await metric('data_guard_refusals_total', { code: DENIED });
    const reason = /rules\[4\] \(cannot create\/update\/delete Task\) forbids it\. The project is locked\./;
    for (const work of [
      () =>
        tasks().insert([
          { id: 6, projectId: 1 },
          { id: 7, projectId: 4 },
        ]),
      () => tasks().save({ id: 4, title: 'new' }),
      () => tasks().save({ id: 1, projectId: 4 }),
      () => tasks().remove({ id: 4 }),
      () => tasks().softRemove({ id: 4 }),
    ]) {
      const error = await denied(work, reason);
      expect(error.getResponse()).toEqual({
        statusCode: 403,
        code: DENIED,
        message: 'The request is not allowed on this data.',
      });
    }
    expect(await metric('data_guard_refusals_total', { code: DENIED })).toBe(before + 5);
    expect(await stored('task', "title = 'old' AND deleted_at IS NULL AND project_id = id")).toEqual(range(5));
  });

  it('give the reason of a rule without conditions too', async () => {
    await use({}, ({ userId }) => [
      can('manage', 'all'),
      cannot(['create', 'update'], Task, undefined, `User ${userId} has not paid.`),
    ]);
    await denied(() => tasks().insert({ id: 6 }), /User 7 has not paid/);
    await expectRefusal(
      asUser(() => tasks().save({ id: 1, title: 'new' }), 8),
      DENIED,
      /User 8 has not paid/,
    );
  });

  it('check every row of a large insert, and of an INSERT .. SELECT', async () => {
    const rows = (last) => range(3000, (n) => ({ id: 10 + n, projectId: n < 3000 ? 1 : last }));
    const insert = (last) => tasks().createQueryBuilder().insert().values(rows(last)).updateEntity(false).execute();
    await denied(() => insert(2));
    await denied(() => t.query('INSERT INTO task (id, project_id) SELECT id + 5, id FROM project'));
    expect(await stored('task')).toEqual(range(5));
    await asUser(() => insert(1));
    await asUser(() => t.query('INSERT INTO task (id, project_id) SELECT id + 5, id FROM project WHERE id = 1'));
    expect(await stored('task')).toHaveLength(3006);
  });

  it("judge a new row by its defaults, and by the guard's own values", async () => {
    await use({}, () => [can('create', Task, { status: 'draft', tenantId: 1, title: null })]);
    await asUser(() => t.query('INSERT INTO task (id) VALUES (6), (7)'));
    await asUser(() => tasks().save({ id: 8 }));
    await denied(() => tasks().insert({ id: 9, status: 'Draft' }));
    expect(await stored('task', "status = 'draft' AND id > 5")).toEqual([6, 7, 8]);
  });

  it('need create and update for an upsert', async () => {
    const upsert = (...rows) =>
      tasks().upsert(
        rows.map(([id, projectId]) => ({ id, projectId, title: 'new' })),
        ['id'],
      );
    for (const row of [
      [2, 1],
      [3, 1],
      [1, 2],
      [7, 2],
    ])
      await denied(() => upsert([6, 1], row));
    await denied(() => upsert([4, 1]), /The project is locked/);
    await expectRefusal(
      asUser(() => upsert([5, 1])),
      'UPSERT_CONFLICT',
    );
    expect(await renamed()).toEqual([]);
    await asUser(() => upsert([1, 1], [6, 1]));
    expect(await renamed()).toEqual([1, 6]);
    await use({}, () => [can(['read', 'create'], Task), can('update', Task, { title: 'old' })]);
    await denied(() => upsert([2, 2]));
  });

  it('need delete for a soft delete and a restore, however they are written', async () => {
    const gone = () => stored('task', 'deleted_at IS NOT NULL');
    await use({}, () => [
      can('read', Task),
      can('update', Task, { id: { $in: [1, 3] } }),
      can('delete', Task, { id: { $in: [2, 3] }, title: 'old' }),
    ]);
    await asUser(() => tasks().softDelete(all));
    expect(await gone()).toEqual([2, 3]);
    await asUser(() => tasks().recover({ id: 2 }));
    await asUser(() => tasks().restore(3));
    await denied(() => tasks().save({ id: 1, deletedAt: new Date() }));
    await asUser(() => tasks().update(all, { title: 'new', deletedAt: new Date() }));
    expect([await gone(), await renamed()]).toEqual([[3], [3]]);
    await asUser(() => tasks().update(all, { title: 'new', deletedAt: null }));
    expect([await gone(), await renamed()]).toEqual([[3], [1, 3]]);
  });

  it('save a project with its tasks, or none of them', async () => {
    await asUser(() => projects().save({ id: 6, ownerId: 7, tasks: [{ id: 6 }, { id: 7 }] }));
    await denied(() => projects().save({ id: 7, ownerId: 7, locked: true, tasks: [{ id: 8 }] }));
    await denied(() => projects().save({ id: 1, name: 'new', tasks: [{ id: 1 }, { id: 2 }] }));
    expect([
      await stored('project', "id > 5 OR name = 'new'"),
      await stored('task', 'project_id <> id OR id > 5'),
    ]).toEqual([[6], [6, 7]]);
  });

  it('erase no link to a row that the caller cannot see', async () => {
    await use({}, () => [can('manage', Task, { id: { $ne: 1 } }), can('manage', Project, { id: 1 })]);
    await asUser(async () => {
      const task = await tasks().findOne({ where: { id: 2 }, relations: { project: true } });
      const project = await projects().findOne({ where: { id: 1 }, relations: { tasks: true } });
      expect([task.project, project.tasks]).toEqual([null, []]);
      await tasks().save(Object.assign(task, { title: 'new' }));
      await projects().save(Object.assign(project, { name: 'new' }));
    });
    expect([await renamed(), await stored('task', 'project_id = id')]).toEqual([[2], range(5)]);
  });

  it('leave a transaction usable after a save() of a row that may only be read', async () => {
    const work = async (manager) => {
      await expectRefusal(manager.save(Task, { id: 4, title: 'new' }), DENIED);
      await manager.save(Task, { id: 1, title: 'new' });
    };
    await asUser(() => t.dataSource.transaction(work));
    expect(await renamed()).toEqual([1]);
  });

  it('keep the errors of an optimistic lock and of a shared row', async () => {
    await expectRefusal(
      asUser(() => tasks().save({ id: 1, title: 'new', version: 5 })),
      'OPTIMISTIC_LOCK_CONFLICT',
    );
    await denied(() => tasks().save({ id: 2, title: 'new', version: 1 }));
    await use({ tenant: { sharedRows: { tables: [Task], value: 2 } } }, () => [can('manage', 'all')]);
    await expectRefusal(
      asUser(() => tasks().save({ id: 5, title: 'new' })),
      'ROW_NOT_WRITABLE',
    );
  });

  describe.each([{ inherit: true }, true])('with foreignKeys: %j', (foreignKeys) => {
    const notes = () => t.repo(Note);
    const texts = () => t.column('SELECT text FROM note ORDER BY text');
    async function start(rules?) {
      await use({ foreignKeys }, rules);
      await t.fill(
        Note,
        ['a', 'b', 'c'].map((text, at) => ({ text, project: { id: at + 1 } })),
      );
      await t.fill(Tag, [{ id: 1, tenantId: 1 }]);
    }

    it('have a table that is not listed follow its parent', async () => {
      await start();
      const [own, others, hidden] = await asUser(() => notes().find({ order: { text: 'ASC' } }));
      expect([own.text, others.text, hidden]).toEqual(['a', 'b', undefined]);
      await denied(() => notes().save({ id: others.id, text: 'x' }), /belongs to a row that the caller may not update/);
      await denied(() => notes().remove({ id: others.id }));
      await denied(() => notes().insert({ text: 'x', project: { id: 2 } }));
      await denied(() => notes().update(own.id, { project: { id: 2 } }));
      await denied(() => projects().save({ id: 2, notes: [others, { text: 'x' }] }));
      await denied(() => projects().save({ id: 2, tags: [{ id: 1 }] }));
      await asUser(() => t.query("UPDATE note SET text = 'A' WHERE id > 0"));
      await asUser(() => projects().save({ id: 1, tags: [{ id: 1 }], notes: [{ id: own.id }, { text: 'd' }] }));
      expect([(await texts()).sort(), await t.column('SELECT project_id FROM tagging')]).toEqual([
        ['A', 'b', 'c', 'd'],
        [1],
      ]);
    });

    it('let the parts of a project be created with it, and deleted with it', async () => {
      await start(() => [can(['read', 'create', 'delete'], Project)]);
      await asUser(() => projects().save({ id: 6, tags: [{ id: 1 }], notes: [{ text: 'd' }] }));
      await denied(() => notes().insert({ text: 'x', project: { id: 6 } }));
      expect(await texts()).toEqual(['a', 'b', 'c', 'd']);
      await asUser(() => projects().remove({ id: 6 }));
      expect([await texts(), ids(await t.raw('SELECT project_id AS id FROM tagging'))]).toEqual([['a', 'b', 'c'], []]);
    });

    it('link to a listed row that may only be read, once the junction belongs to one end', async () => {
      const rules = () => [can('manage', Project, { ownerId: 7 }), can('read', Tag)];
      const [permissions, link] = [
        { tables: [Project, Tag], for: rules },
        () => projects().save({ id: 1, tags: [{ id: 1 }] }),
      ];
      await start();
      await use({ foreignKeys, permissions });
      await denied(link);
      await use({
        foreignKeys: { inherit: true, check: foreignKeys === true, parents: { tagging: ['project_id'] } },
        permissions,
      });
      await asUser(link);
      expect(await t.column('SELECT tag_id FROM tagging')).toEqual([1]);
    });

    it('delete a row whose rule reads a table that belongs to it', async () => {
      await start(() => [can('manage', Project, { id: 3 }), can('manage', Project, { 'notes.text': 'b' })]);
      await t.empty('member', 'task');
      await asUser(() => projects().delete(all));
      expect([await stored('project'), await texts()]).toEqual([[1, 4, 5], ['a']]);
    });

    it("drop a child's cached reads when the right to its parent ends, and leave check() all rows", async () => {
      await start();
      const count = () => asUser(() => t.guard.cached({ ttl: 60_000 }, () => notes().count()));
      expect(await count()).toBe(2);
      await t.as(1, () => t.query('DELETE FROM member WHERE user_id = 7'));
      expect(await count()).toBe(1);
      await t.raw('UPDATE task SET project_id = 5 WHERE id = 3');
      expect((await asUser(() => t.guard.check())).map(({ table, count }) => [table, count])).toEqual([['task', 1]]);
    });
  });

  it('are only reported under observe', async () => {
    await use({ observe: ['permissions'] });
    const found = () => t.guard.findings().reduce((sum, { code, count }) => sum + (code === DENIED ? count : 0), 0);
    await asUser(async () => {
      await tasks().save([
        { id: 1, title: 'new' },
        { id: 6, projectId: 1 },
      ]);
      await tasks().update(all, { status: 'done' });
      expect([await tasks().count(), t.guard.findings()]).toEqual([5, []]);
      await tasks().insert([
        { id: 7, projectId: 1 },
        { id: 8, projectId: 4 },
      ]);
      expect(t.guard.findings()[0].message).toMatch(/The project is locked/);
      await tasks().save({ id: 2, title: 'new' });
      await tasks().remove({ id: 3 });
      await t.query('UPDATE project SET owner_id = owner_id + ? WHERE id = ?', [1, 1]);
    });
    expect([found(), await stored('task'), await stored('project', 'owner_id = 8')]).toEqual([
      4,
      [1, 2, 4, 5, 6, 7, 8],
      [1, 2, 3],
    ]);
  });
});
