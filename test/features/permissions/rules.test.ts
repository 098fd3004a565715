import { DataGuard, SkipPermissions } from 'nestjs-data-guard';
import { In } from 'typeorm';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, ids, range } from '../../support/harness';
import { byId, can, cannot, Project, rulesFor, Task, useProjects } from './projects';

const [BAD, VALUE] = ['INVALID_OPTION', 'PRINCIPAL_INVALID'];
const on = (conditions) => can('read', Task, conditions);
const circular = { tasks: { $elemMatch: {} } };
circular.tasks.$elemMatch['project.tasks'] = circular.tasks;

const MISTAKES = [
  [can('read', 'Tsak'), BAD, /rules\[1\] \(can read Tsak\) has a subject that is no entity or table/],
  [can('read', undefined), BAD, /rules\[1\] has no entity or name as its subject/],
  [{ subject: Task }, BAD, /rules\[1\] is no object with an action/],
  [null, BAD, /rules\[1\] is no object/],
  [{ ...on({}), inverted: 'false' }, BAD, /true or false as "inverted"/],
  [{ ...on(undefined), condition: { id: 1 } }, BAD, /has "condition". Did you mean "conditions"/],
  [on('{"id":1}'), BAD, /plain object as its conditions/],
  [on(() => true), BAD, /plain object as its conditions/],
  [on({ titel: 'x' }), BAD, /"Task" has no stored property "titel"/],
  [cannot('delete', 'all', { ownerId: 1 }), BAD, /rules\[1\] \(cannot delete all\) names "ownerId"/],
  [on({ 'project.owner': 1 }), BAD, /names "project.owner", and "Project" has no stored property "owner"/],
  [on({ 'title" OR 1=1 --': 1 }), BAD, /has no stored property/],
  [on({ project: 1 }), BAD, /compares the relation "project" itself/],
  [on({ project: { ownerId: 1 } }), BAD, /Write "project.ownerId"/],
  [on({ project: { $elemMatch: {} } }), BAD, /compares the relation/],
  [on({ title: { $elemMatch: {} } }), BAD, /no to-many relation/],
  [on({ title: { $regex: 'x' } }), BAD, /unknown operator "\$regex" on "title"/],
  [on({ $or: [{ id: 1 }] }), BAD, /write several rules/],
  [on({ title: {} }), BAD, /empty object for "title"/],
  [on({ 'project.locked': { $gt: false } }), BAD, /has no order/],
  [on({ 'project.tasks': circular.tasks }), BAD, /more than 6 properties deep/],
  [on({ id: { $in: range(100_001) } }), BAD, /more than 100000 values/],
  [on({ id: undefined }), VALUE, /rules\[1\] \(can read Task\) compares "id" with undefined/],
  [on({ id: { $nin: [1, undefined] } }), VALUE, /with undefined/],
  [on({ id: { $in: 1 } }), VALUE, /must have a list after \$in/],
  [on({ id: '1' }), VALUE, /compares "id" with a value of type string, and it takes a whole number/],
  [on({ id: { $in: [1, 1.5] } }), VALUE, /a whole number/],
  [on({ id: [1] }), VALUE, /with a list/],
  [on({ id: In([1]) }), VALUE, /type object/],
  [on({ id: { $lt: null } }), VALUE, /with null/],
  [on({ title: 0 }), VALUE, /it takes text/],
  [on({ title: /x/ }), VALUE, /it takes text/],
  [on({ 'project.locked': 0 }), VALUE, /true or false/],
  [on({ deletedAt: { $gt: new Date(NaN) } }), VALUE, /a Date/],
];

describe.each(databases)('the rules of permissions on $name', (database) => {
  const { t, use, tasks, asUser, stored } = useProjects(database);
  const seen = async () => ids(await asUser(() => tasks().find(byId)));

  afterEach(() => vi.unstubAllEnvs());

  it('are refused with a message that names the bad one', async () => {
    for (const [rule, code, message] of MISTAKES) {
      await use({}, () => [on({ id: 1 }), rule]);
      await expectRefusal(seen(), code, message);
    }
    for (const answer of [undefined, true, { rules: 1 }]) {
      await use({}, () => answer);
      await expectRefusal(seen(), BAD, /neither a list of rules nor an ability/);
    }
  });

  it('are left alone where they are about another action, or an entity that is not listed', async () => {
    await use({}, () => [
      on({ id: 1 }),
      can('approve', 'Anything', { $or: [] }),
      { ...can('read', 'Tag', { id: { $exists: true } }), fields: ['id'] },
    ]);
    expect(await seen()).toEqual([1]);
  });

  it('allow nothing when there are none', async () => {
    await use({}, () => []);
    expect(await seen()).toEqual([]);
    await expectRefusal(
      asUser(() => tasks().insert({ id: 9 })),
      'PERMISSION_DENIED',
      /may not create that row of "task": no rule allows it/,
    );
  });

  it.each([
    [
      'that allow',
      (n) => can('manage', Task, { id: n * 2, status: { $in: ['draft'], $ne: 'x', $nin: [] }, tenantId: 1 }),
    ],
    [
      'that allow and forbid by turns',
      (n) => (n % 2 ? cannot('manage', Task, { id: n }, 'Odd.') : can('manage', Task, { id: { $gte: n, $lt: n + 2 } })),
    ],
  ])('may be 1,000 %s, and no more', async (_title, make) => {
    await use({}, () => range(1000, make));
    expect(await seen()).toEqual([2, 4]);
    await asUser(() => tasks().insert([{ id: 6 }, { id: 8 }]));
    await asUser(() => t.query('UPDATE task SET id = id + 10 WHERE id > 0'));
    expect(await stored('task')).toEqual([1, 3, 5, 12, 14, 16, 18]);
    await use({}, () => range(1001, make));
    await expectRefusal(seen(), BAD, /more than 1000 rules/);
  });

  it('may go six properties deep', async () => {
    await use({ foreignKeys: true }, () => [
      can('manage', Task, { 'project.tasks.project.members.project.ownerId': 8 }),
    ]);
    expect(await seen()).toEqual([2]);
    await asUser(() => tasks().update(2, { title: 'new' }));
    expect(await stored('task', "title = 'new'")).toEqual([2]);
  });

  it('need both options, and tables that exist', async () => {
    expect(() => new DataGuard({ permissions: { tables: [Task] } })).toThrow(/Option permissions needs for/);
    expect(() => new DataGuard({ permissions: { for: rulesFor } })).toThrow(/Option permissions needs tables/);
    expect(() => t.guard.configure({ permissions: { tables: ['tsak'] } })).toThrow(/permissions.tables names "tsak"/);
    await expectRefusal(t.use({ permissions: { tables: ['tsak'], for: rulesFor } }), BAD, /names "tsak"/);
    expect(() => SkipPermissions({ table: [Task] })).toThrow(/Did you mean "tables"/);
  });

  it('take their tables from a variable', async () => {
    vi.stubEnv('DATA_GUARD_PERMISSIONS_TABLES', 'project, Task');
    await use({ permissions: { for: rulesFor } });
    expect(await seen()).toEqual([1, 2, 4]);
  });

  it('show in the report, with the tables that follow them and those that do not', async () => {
    const open = () => t.guard.report()[0].warnings.find(({ kind }) => kind === 'permissionsNotInherited')?.tables;
    expect([t.guard.report()[0].policies.permissions, open()]).toEqual([
      ['project', 'task'],
      ['member', 'note', 'tagging'],
    ]);
    await use({ foreignKeys: true });
    expect([t.guard.report()[0].policies.permissions, open()]).toEqual([
      ['note', 'project', 'tagging', 'task'],
      ['member'],
    ]);
    await use({
      foreignKeys: { inherit: true, parents: { member: ['project_id'] } },
      permissions: { tables: [Project], for: () => [] },
    });
    expect([open(), await asUser(() => t.repo('Member').count())]).toEqual([['task'], 0]);
  });
});
