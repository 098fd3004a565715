import { randomUUID } from 'node:crypto';
import { AbilityBuilder, createAliasResolver, createMongoAbility } from '@casl/ability';
import { AllowFullTableWrite, DataScope, SkipPermissions, SkipTenant } from 'nestjs-data-guard';
import { describe, expect, it, vi } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, ids, metric, range, under } from '../../support/harness';
import { byId, can, cannot, Member, Project, rulesFor, Task, useProjects } from './projects';

const STORES = [['memory', undefined], ...(process.env.TEST_REDIS_URL ? [['Redis', process.env.TEST_REDIS_URL]] : [])];

describe.each(databases)('reads under permissions on $name', (database) => {
  const { t, use, projects, tasks, asUser } = useProjects(database, { cache: true });
  const seen = async (userId = 7) => ids(await asUser(() => projects().find(byId), userId));

  it('see only what the rules allow, in the own tenant, once each', async () => {
    expect([await seen(), await seen(8), await seen(9), await seen(6)]).toEqual([[1, 2, 4], [2, 3], [1, 2], []]);
    await asUser(async () => {
      expect(ids(await t.query('SELECT id FROM task ORDER BY id'))).toEqual([1, 2, 4]);
      expect([await tasks().count(), await tasks().findOneBy({ id: 3 }), await tasks().existsBy({ id: 3 })]).toEqual([
        3,
        null,
        false,
      ]);
      const page = await t.guard.paginate({ page: 2, limit: 2 }, () =>
        projects().find({ ...byId, relations: { tasks: true } }),
      );
      expect(JSON.stringify(page)).toMatch(/"total(Items)?":3/);
    });
  });

  it.each(['join', 'query'])('give null for a forbidden parent, loaded by %s', async (relationLoadStrategy) => {
    await use({}, () => [can('read', Task), can('read', Project, { ownerId: 8 })]);
    const found = await asUser(() => tasks().find({ ...byId, relations: { project: true }, relationLoadStrategy }));
    expect(found.map(({ project }) => project?.id ?? null)).toEqual([null, 2, 3, null]);
  });

  it("reach through a table without its permissions, but not into another tenant's rows", async () => {
    await use({}, () => [can('read', Task, { 'project.ownerId': 7 })]);
    await t.raw('UPDATE task SET project_id = 5 WHERE id = 3');
    expect([ids(await asUser(() => tasks().find(byId))), await seen()]).toEqual([[1, 4], []]);
  });

  it('take no soft-deleted row for a member, unless the rule speaks of that', async () => {
    await t.as(1, () => t.repo(Member).softDelete({ projectId: 2, userId: 7 }));
    expect(await seen()).toEqual([1, 4]);
    await use({}, () => [can('read', Project, { members: { $elemMatch: { userId: 7, deletedAt: { $ne: null } } } })]);
    expect(await seen()).toEqual([2]);
  });

  it('narrow a data scope, and never widen it', async () => {
    const principal = { tenantId: 1, userId: 7, scopes: [{ type: 'self' }] };
    await use({ dataScope: { ownerColumn: 'owner_id' } }, () => [can('read', Project, { id: { $in: [1, 2, 5] } })]);
    expect(ids(await t.as(principal, () => under(DataScope({ tables: [Project] }), () => projects().find())))).toEqual([
      1,
    ]);
  });

  it('take a list of no ids, and one of 10,000', async () => {
    const lists = { 7: [], 8: range(10_000, (n) => n + 2) };
    await use({}, ({ userId }) => [
      can('read', Project, { id: { $in: lists[userId] } }),
      can('read', Task, { id: { $nin: lists[userId] } }),
    ]);
    const both = async (userId) => [await seen(userId), ids(await asUser(() => tasks().find(byId), userId))];
    expect([await both(7), await both(8)]).toEqual([
      [[], [1, 2, 3, 4]],
      [
        [3, 4],
        [1, 2],
      ],
    ]);
  });

  it("take an ability, with its aliases, and a subject by its entity's or its table's name", async () => {
    await use({}, () => {
      const builder = new AbilityBuilder(createMongoAbility);
      builder.can('browse', ['Project', 'task']);
      builder.cannot('browse', 'all', { id: { $gt: 2 } });
      builder.can('publish', 'Dashboard');
      return builder.build({ resolveAction: createAliasResolver({ browse: 'read' }) });
    });
    expect([await seen(), await asUser(() => tasks().count())]).toEqual([[1, 2], 2]);
  });

  it('are lifted by @SkipPermissions(), for some tables or all, and hold again in a runAs()', async () => {
    const counts = async () => [await projects().count(), await tasks().count()];
    const before = await metric('data_guard_bypasses_total', { kind: 'skip_permissions' });
    expect(await asUser(() => under(SkipPermissions({ tables: [Task] }), counts))).toEqual([3, 4]);
    expect(await t.as(1, () => under(SkipPermissions(), counts))).toEqual([4, 4]);
    expect(await metric('data_guard_bypasses_total', { kind: 'skip_permissions' })).toBe(before + 3);
    expect(await under(SkipPermissions(), () => asUser(counts))).toEqual([3, 3]);
    expect(await asUser(() => under(SkipTenant(), counts))).toEqual([4, 4]);
  });

  it.runIf(database.name === 'postgres')('keep their values apart in a prepared statement', async () => {
    await use({ preparedStatements: true });
    for (let round = 0; round < 8; round++)
      expect([await seen(), await seen(8)]).toEqual([
        [1, 2, 4],
        [2, 3],
      ]);
  });

  it('need a principal, and only on the listed tables', async () => {
    await use({ tenant: false });
    await expectRefusal(projects().find(), 'PRINCIPAL_MISSING');
    expect(await t.repo(Member).count()).toBe(3);
  });

  it('are refused through a view, and TRUNCATE is too', async () => {
    await t.raw('CREATE VIEW every_task AS SELECT id, tenant_id FROM task');
    await expectRefusal(
      asUser(() => t.query('SELECT * FROM every_task')),
      'UNSAFE_VIEW',
    ).finally(() => t.raw('DROP VIEW every_task'));
    if (database.dialect !== 'sqlite')
      await expectRefusal(
        asUser(() => under(AllowFullTableWrite(), () => tasks().clear())),
        'UNSAFE_STATEMENT',
      );
  });

  describe('ask for the rules', () => {
    const fromDatabase = () =>
      vi.fn(async ({ userId }) => [
        can('read', 'all', { id: { $in: ids(await projects().findBy({ ownerId: userId })) } }),
      ]);

    it('once for each runAs(), and only when a listed table is used', async () => {
      const rules = fromDatabase();
      await use({}, rules);
      await asUser(() => t.repo(Member).count());
      expect(rules).not.toHaveBeenCalled();
      const counts = await asUser(() => Promise.all([projects().count(), tasks().count(), tasks().count()]));
      expect([counts, await seen(8), rules.mock.calls.length]).toEqual([[2, 2, 2], [2, 3], 2]);
    });

    it('on the connection of a transaction, so that a full pool is no deadlock', async () => {
      await use({}, fromDatabase());
      const count = () => asUser(() => t.dataSource.transaction((manager) => manager.count(Task)));
      expect(await Promise.all(range(database.isServer ? 12 : 1, count))).toEqual(
        range(database.isServer ? 12 : 1, () => 2),
      );
    });

    it('under no decorator of the statement that needs them, and not again in a runAs() of their own', async () => {
      await use({}, fromDatabase());
      expect(ids(await asUser(() => under(SkipTenant(), () => projects().find(byId))))).toEqual([1, 4]);
      await use({}, (principal) => t.as(principal, () => fromDatabase()(principal)));
      expect(await seen()).toEqual([1, 4]);
    });

    it('and fail with the error that they throw', async () => {
      await use({}, () => Promise.reject(new Error('no roles today')));
      await expect(asUser(() => projects().find())).rejects.toThrow('no roles today');
      expect(t.sent.filter((sql) => /\bproject\b/.test(sql))).toEqual([]);
    });

    it('which explain() cannot wait for', async () => {
      await use({}, async (principal) => rulesFor(principal));
      expect(() => asUser(() => t.guard.explain('SELECT * FROM task'))).toThrow(/explainAsync/);
      expect((await asUser(() => t.guard.explainAsync('SELECT * FROM task'))).guards).toContain('permissions');
    });
  });

  it('make one plan for each shape of rules, however many users have it', async () => {
    const where = vi.fn(() => '1 = 1');
    const policies = [{ name: 'counted', appliesTo: ({ name }) => name === 'project', where, values: () => [] }];
    await use({ policies }, ({ userId }) =>
      range(1 + (userId % 40), (n) => can('read', Project, { ownerId: n === 1 ? userId : -n })),
    );
    const owned = [];
    await seen(40);
    where.mockClear();
    for (const userId of range(200)) owned.push(...(await seen(userId)));
    expect([owned, where.mock.calls.length]).toEqual([[1, 4, 2, 3], 39]);
  });

  it.each(STORES)(
    'are cached in %s for each set of rights, until a table of a condition is written',
    async (_store, redisUrl) => {
      await use({ cache: { redisUrl, prefix: `test-${randomUUID()}`, timeoutMs: 5000 } });
      const cached = async (userId) =>
        ids(await asUser(() => t.guard.cached({ ttl: 60_000 }, () => tasks().find(byId)), userId));
      expect([await cached(7), await cached(8)]).toEqual([
        [1, 2, 4],
        [2, 3],
      ]);
      expect((await t.guard.record(() => cached(7))).statements).toEqual([]);
      await t.as(1, () => t.repo(Member).delete({ userId: 7 }));
      expect(await cached(7)).toEqual([1, 4]);
    },
  );

  // TypeORM stores an entry on a second connection, and PGlite has one.
  it.skipIf(database.name === 'pglite')(
    "are kept apart in TypeORM's cache, which is passed by where a condition reads another table",
    async () => {
      const cached = async (userId) => ids(await asUser(() => projects().find({ ...byId, cache: 60_000 }), userId));
      await cached(7);
      await t.raw('DELETE FROM member WHERE user_id = 7');
      expect(await cached(7)).toEqual([1, 4]);
      await use({}, async ({ userId }) => [
        can('read', Project),
        cannot('read', Project, { ownerId: { $ne: userId } }),
      ]);
      expect([await cached(7), await cached(8)]).toEqual([
        [1, 4],
        [2, 3],
      ]);
      await t.raw('UPDATE project SET name = NULL, owner_id = 9 WHERE id = 3');
      expect([await cached(8), await cached(9)]).toEqual([[2, 3], [3]]);
    },
  );
});
