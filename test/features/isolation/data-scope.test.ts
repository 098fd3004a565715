import { DataScope } from 'nestjs-data-guard';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, ids, range, under, useDatabase } from '../../support/harness';
import { logged } from '../../support/logs';

@Entity('deal')
class Deal {
  @PrimaryColumn('int') id: number;
  @Column('int', { name: 'tenant_id' }) tenantId: number;
  @Column('int', { name: 'dept_id', nullable: true }) deptId: number;
  @Column('int', { name: 'create_id', nullable: true }) ownerId: number;
  @Column('int', { default: 0 }) amount: number;
}

const schema = [
  'CREATE TABLE dept (id INT, parent_id INT)',
  'INSERT INTO dept VALUES (10, NULL), (11, 10), (12, 10), (20, NULL)',
  'CREATE TABLE memo (id INT, deal_id INT, dept_id INT, team INT)',
  'INSERT INTO memo VALUES (1, 1, 10, 20), (2, 1, 20, 10)',
  'CREATE VIEW deal_view AS SELECT id, tenant_id, dept_id FROM deal',
  'CREATE VIEW deal_amounts AS SELECT tenant_id, amount FROM deal',
];

describe.each(databases)('data scope on $name', (database) => {
  const t = useDatabase(database, { entities: [Deal], schema });
  const deals = () => t.repo(Deal);
  const user = (...types) => ({
    tenantId: 1,
    userId: 7,
    deptId: 10,
    scopes: types.map((type) => (type.type ? type : { type })),
  });
  const scoped = (principal, work, options = {}) => t.as(principal, () => under(DataScope(options), work));
  const list = async () => ids(await deals().find({ order: { id: 'ASC' } }));
  let asked;

  beforeEach(async () => {
    asked = 0;
    const descendantsOf = async (id) => (asked++, ids(await t.query('SELECT id FROM dept WHERE parent_id = ?', [id])));
    await t.use({ tenant: true, dataScope: { descendantsOf } });
    await t.empty('deal');
    await t.raw(
      'INSERT INTO deal (id, tenant_id, dept_id, create_id) VALUES (1, 1, 10, 8), (2, 1, 11, 8), (3, 1, 20, 7), (4, 1, 20, 8), (5, 2, 10, 7)',
    );
  });

  it.each([
    [['all'], [1, 2, 3, 4]],
    [[{ type: 'custom', deptIds: [11, '20'] }], [2, 3, 4]],
    [[{ type: 'custom', deptIds: [] }], []],
    [['deptAndChildren'], [1, 2]],
    [['dept'], [1]],
    [['self'], [3]],
    [
      ['dept', 'self'],
      [1, 3],
    ],
    [[], []],
  ])('shows %j the rows %j', async (scopes, expected) => {
    expect(await scoped(user(...scopes), list)).toEqual(expected);
    expect(await scoped(user(...scopes), () => deals().count())).toBe(expected.length);
  });

  it('holds for joins, subqueries, updates and deletes', async () => {
    await scoped(user('dept'), async () => {
      expect(await t.query('SELECT m.id FROM deal d LEFT JOIN memo m ON m.deal_id = d.id')).toEqual([{ id: 1 }]);
      expect(await t.query('SELECT id FROM dept WHERE id IN (SELECT dept_id FROM deal)')).toEqual([{ id: 10 }]);
      await t.query('UPDATE deal SET amount = 5 WHERE id > 0');
      await t.query('DELETE FROM deal WHERE amount = 0');
    });
    expect(await t.column('SELECT amount FROM deal ORDER BY id')).toEqual([5, 0, 0, 0, 0]);
  });

  it('applies to the named tables or alias, and with other columns', async () => {
    const memos = async () => ids(await t.query('SELECT m.id FROM memo m ORDER BY 1'));
    expect(await scoped(user('dept'), async () => [await list(), await memos()], { tables: [Deal] })).toEqual([
      [1],
      [1, 2],
    ]);
    expect(await scoped(user('dept'), async () => [await list(), await memos()], { alias: 'm' })).toEqual([
      [1, 2, 3, 4],
      [1],
    ]);
    expect(await scoped(user('dept'), memos, { tables: ['memo'], deptColumn: 'team' })).toEqual([2]);
    expect(await scoped(user('self'), memos)).toEqual([]);
  });

  it("holds an alias for a builder's writes, from whose SQL the alias is missing", async () => {
    const change = () => deals().createQueryBuilder('d').update().set({ amount: 5 }).where('id > 0').execute();
    expect((await scoped(user('dept'), change, { alias: 'd' })).affected).toBe(1);
  });

  it('follows a named table into its views', async () => {
    expect(await scoped(user('dept'), () => t.query('SELECT id FROM deal_view'), { tables: [Deal] })).toEqual([
      { id: 1 },
    ]);
    await expectRefusal(
      scoped(user('dept'), () => t.query('SELECT * FROM deal_amounts'), { tables: [Deal] }),
      'UNSAFE_VIEW',
    );
  });

  it('is lifted by enabled: false', async () => {
    @DataScope()
    class Deals {
      narrow = undefined;
      mine() {
        return list();
      }
      @DataScope({ enabled: false })
      all() {
        return list();
      }
    }
    expect(await t.as(user('dept'), () => Promise.all([new Deals().mine(), new Deals().all()]))).toEqual([
      [1],
      [1, 2, 3, 4],
    ]);
  });

  it('fails closed', async () => {
    await expectRefusal(
      under(DataScope(), () => t.query('SELECT * FROM memo')),
      'PRINCIPAL_MISSING',
    );
    await expectRefusal(scoped(user('everything'), list), 'PRINCIPAL_INVALID');
    await expectRefusal(
      scoped(user('dept'), () => t.query('SELECT * FROM dept'), { tables: ['dept'] }),
      'SCOPE_MISCONFIGURED',
      /"dept"/,
    );
    await expectRefusal(scoped(user('dept'), list, { tables: ['deals'] }), 'SCOPE_MISCONFIGURED', /"deals"/);
    await t.use({ tenant: true });
    await expectRefusal(scoped(user('deptAndChildren'), list), 'SCOPE_MISCONFIGURED', /descendantsOf/);
  });

  it.each([
    () => deals().insert({ id: 9, deptId: 20, ownerId: 8 }),
    () => deals().insert({ id: 9 }),
    () => t.query('INSERT INTO deal (id, dept_id) SELECT id + 100, id FROM dept'),
    () => deals().update(1, { deptId: 20 }),
    () => deals().update(3, { ownerId: 8 }),
    () => t.query('UPDATE deal SET dept_id = dept_id + 1 WHERE id > 0'),
    () => t.query('UPDATE deal SET dept_id = (SELECT MAX(id) FROM dept), create_id = NULL WHERE id = 1'),
    () => deals().upsert({ id: 4, deptId: 10 }, ['id']),
  ])('refuses a write outside the scope (%#)', async (write) => {
    const before = await t.raw('SELECT * FROM deal ORDER BY id');
    await expect(scoped(user('dept', 'self'), write)).rejects.toMatchObject({
      code: expect.stringMatching(/SCOPE_VIOLATION|UPSERT_CONFLICT/),
    });
    expect(await t.raw('SELECT * FROM deal ORDER BY id')).toEqual(before);
  });

  it('takes writes that stay inside', async () => {
    await scoped(user('dept', 'self'), async () => {
      await deals().insert([
        { id: 6, deptId: 10 },
        { id: 7, deptId: 20, ownerId: 7 },
      ]);
      await t.query(
        'INSERT INTO deal (id, dept_id, create_id) SELECT id + 10, dept_id, create_id FROM deal WHERE id < 4',
      );
      await deals().update(3, { deptId: 12 });
      await deals().upsert({ id: 1, deptId: 20, ownerId: 7 }, ['id']);
      expect(await list()).toEqual([1, 3, 6, 7, 11, 13]);
    });
  });

  it('counts an owner that the audit fills', async () => {
    t.guard.configure({ audit: { createdBy: 'create_id' } });
    expect(await scoped(user('self'), () => t.query('INSERT INTO deal (id) VALUES (9)').then(list))).toEqual([3, 9]);
  });

  it('asks for descendants once, even when transactions hold the whole pool', async () => {
    await scoped(user('deptAndChildren'), () => Promise.all([list(), list()]).then(list));
    expect(asked).toBe(1);
    const inTransaction = () =>
      t.as(user('deptAndChildren'), () =>
        t.dataSource.transaction((manager) => under(DataScope(), () => manager.count(Deal))),
      );
    const callers = database.dialect === 'sqlite' ? 1 : 10;
    expect(await Promise.all(range(callers, inTransaction))).toEqual(range(callers, () => 2));
  });

  it('takes 5,000 departments with the text that it takes one with', async () => {
    const explain = (deptIds) =>
      scoped(user({ type: 'custom', deptIds }), () => t.guard.explain('SELECT id FROM deal').sql);
    expect(explain(range(5000))).toBe(explain([1]));
    expect(await scoped(user({ type: 'custom', deptIds: range(5000, (n) => n + 10) }), list)).toEqual([2, 3, 4]);
  });

  it('takes a policy of the application', async () => {
    const policy = {
      name: 'owned',
      appliesTo: ({ columns }) => columns.includes('create_id'),
      where: (table) => `${table}.create_id = ? OR ${table}.id = ? -- or the first`,
      values: ({ principal }) => [principal.userId, 1],
      when: ({ principal }) => !principal.isAdmin,
    };
    t.guard.configure({ policies: [policy] });
    expect(await t.as(user(), list)).toEqual([1, 3]);
    expect(await t.as({ ...user(), userId: 8 }, list)).toEqual([1, 2, 4]);
    expect(await t.as({ ...user(), isAdmin: true }, list)).toEqual([1, 2, 3, 4]);
    expect((await t.as(user(), () => deals().delete(2))).affected).toBe(0);
    await expectRefusal(t.as(1, list), 'PRINCIPAL_INVALID', /owned/);
  });
});

it('warns that enabled: false is for every table, when it is given some', () => {
  DataScope({ enabled: false });
  DataScope({ enabled: false, tables: ['orders'] });
  expect(logged(/lifts the scope from every table/)).toHaveLength(1);
});
