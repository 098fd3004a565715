import { DataScope, SkipTenant } from 'nestjs-data-guard';
import { Brackets, EntitySchema, Repository } from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, ids, sorted, under, useDatabase } from '../../support/harness';
import { logged } from '../../support/logs';

const key = (column, parent) => `FOREIGN KEY (${column}) REFERENCES ${parent} (id)`;
const TABLES = {
  department: ['tenant_id INT, create_id INT', '(1, 1, 9), (2, 1, 9), (3, 2, 9)'],
  agent: ['tenant_id INT, dept_id INT', '(5, 1, 1), (6, 1, 2)'],
  ticket: [
    `tenant_id INT, dept_id INT, team_id INT, create_id INT, ${key('dept_id', 'department')}`,
    '(1, 1, 1, 2, 6), (2, 1, 2, 1, 6), (3, 2, 3, 1, 5)',
  ],
  reply: [`ticket_id INT NOT NULL, n INT, ${key('ticket_id', 'ticket')}`, '(1, 1, 0), (2, 2, 0), (3, 3, 0)'],
  attachment: [`reply_id INT, ${key('reply_id', 'reply')}`, '(1, 1), (2, 2), (3, 3)'],
  invoice: [`tenant_id INT, ticket_id INT, ${key('ticket_id', 'ticket')}`, '(1, 1, 1), (2, 1, 2), (4, 1, NULL)'],
};
const int = { type: 'int', nullable: true } as const;
const Ticket = new EntitySchema({
  name: 'Ticket',
  tableName: 'ticket',
  columns: { id: { type: 'int', primary: true }, team_id: int },
});
const AGENT = { tenantId: 1, userId: 5, deptId: 1, scopes: [{ type: 'dept' }] };
const [TICKETS, AGENTS] = [DataScope({ tables: ['ticket'] }), DataScope({ tables: ['agent'] })];
const BY_TEAM = DataScope({ tables: ['ticket'], deptColumn: 'team_id' });
const LIFTED = DataScope({ enabled: false });

describe.each(databases)('a data scope in ordinary code, on $name', (database) => {
  const t = useDatabase(database, {
    entities: [Ticket],
    synchronize: false,
    schema: Object.entries(TABLES).map(([name, [columns]]) => `CREATE TABLE ${name} (id INT PRIMARY KEY, ${columns})`),
  });
  const use = (options = {}, dataScope = {}) =>
    t.use({ tenant: true, foreignKeys: true, ...options, dataScope: { inherit: true, ...dataScope } });
  const as = (decorators, work, principal = AGENT) => t.as(principal, () => under(decorators, work));
  const idsIn = async (table) => sorted(ids(await t.query(`SELECT id FROM ${table}`)));
  const seen = (decorators, ...tables) =>
    as(decorators, async () => {
      const lists = [];
      for (const table of tables) lists.push(await idsIn(table));
      return lists;
    });

  beforeEach(async () => {
    await use();
    await t.empty(...Object.keys(TABLES).reverse());
    for (const [name, [, rows]] of Object.entries(TABLES)) await t.raw(`INSERT INTO ${name} VALUES ${rows}`);
  });

  describe('for the tables that inherit', () => {
    it('holds at any depth, and not for a table with a tenant of its own', async () => {
      expect(await seen(TICKETS, 'reply', 'attachment', 'invoice')).toEqual([[1], [1], [1, 2, 4]]);
      expect(await seen([TICKETS, LIFTED], 'reply', 'attachment')).toEqual([
        [1, 2],
        [1, 2],
      ]);
      expect(await as(TICKETS, () => idsIn('attachment'), { ...AGENT, scopes: [{ type: 'all' }] })).toEqual([1, 2]);
    });

    it('holds for one with a tenant of its own whose key is listed as owning', async () => {
      await use({ foreignKeys: { enabled: true, parents: { invoice: ['ticket_id'] } } });
      expect(await seen(TICKETS, 'invoice')).toEqual([[1, 4]]);
    });

    it('holds while tenants are lifted, or off', async () => {
      expect(await seen([TICKETS, SkipTenant()], 'attachment')).toEqual([[1]]);
      await use({ tenant: false });
      expect(await seen(TICKETS, 'attachment', 'invoice')).toEqual([[1], [1, 4]]);
    });

    it('holds for writes', async () => {
      const write = (sql) => as(TICKETS, () => t.query(sql));
      await write('UPDATE reply SET n = 1 WHERE id > 0');
      await write('DELETE FROM attachment WHERE id > 0');
      await write('INSERT INTO attachment VALUES (4, 1)');
      await expectRefusal(write('INSERT INTO attachment VALUES (5, 2)'), 'REFERENCE_VIOLATION');
      await expectRefusal(write('UPDATE reply SET ticket_id = 2 WHERE id = 1'), 'REFERENCE_VIOLATION');
      expect(await t.column('SELECT id FROM reply WHERE n = 1')).toEqual([1]);
      expect(await t.column('SELECT id FROM attachment ORDER BY id')).toEqual([2, 3, 4]);
    });

    it('asks for the departments, and drops a cached read when the parent moves', async () => {
      await use({}, { descendantsOf: async () => [2] });
      const head = { ...AGENT, scopes: [{ type: 'deptAndChildren' }] };
      expect(await as(TICKETS, () => idsIn('attachment'), head)).toEqual([1, 2]);
      const cached = () => as(TICKETS, () => t.guard.cached({ ttl: 60_000 }, () => idsIn('attachment')));
      expect(await cached()).toEqual([1]);
      await t.as(1, () => t.query('UPDATE ticket SET dept_id = 1 WHERE id = 2'));
      expect(await cached()).toEqual([1, 2]);
    });
  });

  describe('inside another', () => {
    it('adds up table by table, and the inner one decides for those that it names', async () => {
      expect(await seen([TICKETS, AGENTS], 'ticket', 'agent', 'reply')).toEqual([[1], [5], [1]]);
      expect(await seen([TICKETS, AGENTS, BY_TEAM], 'ticket', 'agent', 'reply')).toEqual([[2], [5], [2]]);
      expect(await seen([TICKETS, BY_TEAM, TICKETS], 'ticket')).toEqual([[1]]);
      expect(await seen([BY_TEAM, DataScope()], 'ticket', 'agent')).toEqual([[], [5]]);
      expect(await seen([TICKETS, LIFTED, AGENTS], 'ticket', 'agent')).toEqual([[1, 2], [5]]);
    });

    it('gets the outer one back in work that outlasts a lift', async () => {
      let later;
      const start = () => void (later = new Promise((resolve) => setTimeout(() => resolve(idsIn('ticket')))));
      as([TICKETS, LIFTED, AGENTS], start);
      expect(await later).toEqual([1]);
    });
  });

  describe('of a query builder', () => {
    const made = (decorators = [TICKETS]) => under(decorators, () => t.repo(Ticket).createQueryBuilder('t'));

    it.each([
      ['getMany()', async (builder) => (await builder.getMany()).length],
      ['getRawMany()', async (builder) => (await builder.getRawMany()).length],
      ['getCount()', (builder) => builder.getCount()],
      ['getManyAndCount()', async (builder) => (await builder.take(1).getManyAndCount())[1]],
      ['getOne()', async (builder) => (await builder.orderBy('t.id', 'DESC').getOne()).id],
      ['getExists()', async (builder) => ((await builder.where('t.id = 2').getExists()) ? 2 : 1)],
      ['a clone', (builder) => builder.clone().getCount()],
      ['a page', async (builder) => (await t.guard.paginate({ pageSize: 1 }, () => builder.getMany())).total],
      ['update()', async (builder) => (await builder.update().set({ team_id: 7 }).where('id > 0').execute()).affected],
      [
        'a subquery',
        (builder) => t.repo(Ticket).createQueryBuilder('o').whereExists(builder.where('t.id = o.id')).getCount(),
      ],
      [
        'a subquery in brackets',
        (builder) =>
          t
            .repo(Ticket)
            .createQueryBuilder('o')
            .where(new Brackets((inner) => inner.whereExists(builder.where('t.id = o.id'))))
            .getCount(),
      ],
    ])('holds in %s, wherever that is run', async (_name, count) => {
      expect([await as([], () => count(made())), await as(LIFTED, () => count(made()))]).toEqual([1, 1]);
      expect(await as([], () => count(made([])))).toBe(2);
    });

    it("holds on a repository's class, beside the runner's own, and is never a skip", async () => {
      @DataScope({ tables: [Ticket] })
      class Tickets extends Repository<object> {}
      const builder = new Tickets(Ticket, t.dataSource.manager).createQueryBuilder('t');
      const pairs = builder.select('t.id + a.id', 'id').innerJoin('agent', 'a', '1 = 1');
      expect(ids(await as(AGENTS, () => pairs.getRawMany()))).toEqual([6]);
      expect(await as(TICKETS, () => made([SkipTenant(), LIFTED]).getCount())).toBe(1);
    });
  });

  it.each([
    ['a child is read', () => as(TICKETS, () => idsIn('reply'))],
    ['an inner scope drops the outer', () => as([TICKETS, AGENTS], () => idsIn('ticket'))],
    [
      'a builder leaves its scope',
      () =>
        as([], async () =>
          ids(await under(TICKETS, () => t.repo(Ticket).createQueryBuilder('t').orderBy('t.id')).getMany()),
        ),
    ],
  ])('stays as it was without the option, and names that once when %s', async (_name, read) => {
    await use({}, { inherit: false });
    expect([await seen(TICKETS, 'ticket', 'invoice'), await seen([TICKETS, AGENTS], 'agent')]).toEqual([
      [[1], [1, 2, 4]],
      [[5]],
    ]);
    expect(logged(/inherit/)).toEqual([]);
    expect([await read(), await read()]).toEqual([
      [1, 2],
      [1, 2],
    ]);
    await as(TICKETS, () => idsIn('attachment'));
    expect(logged(/dataScope: \{ inherit: true \}/)).toHaveLength(1);
    expect(t.guard.report()[0].warnings.map(({ kind }) => kind)).toEqual(['scopeNotInherited', 'scopeNotInherited']);
  });

  it.each([
    ['its table', TICKETS],
    ['every table, which hides the departments', DataScope()],
  ])('takes an own department in a foreign key, under a scope for %s', async (_name, scope) => {
    await use({}, { inherit: false });
    const write = (sql, values?, principal?) => as(scope, () => t.query(sql, values), principal);
    await write('INSERT INTO ticket (id, dept_id) VALUES (4, 1), (?, ?)', [5, 1]);
    await write('INSERT INTO ticket (id, dept_id) SELECT id + 5, dept_id FROM ticket WHERE id = 1');
    await write('UPDATE ticket SET dept_id = ? WHERE id = 1', [1]);
    await write('INSERT INTO ticket (id, dept_id, create_id) VALUES (7, 1, 5)', undefined, {
      ...AGENT,
      scopes: [{ type: 'self' }],
    });
    await expectRefusal(write('INSERT INTO ticket (id, dept_id) VALUES (8, 2)'), 'SCOPE_VIOLATION');
    await expectRefusal(
      write('INSERT INTO ticket (id, dept_id) VALUES (8, 3)', undefined, { ...AGENT, deptId: 3 }),
      'REFERENCE_VIOLATION',
    );
    expect(await t.column('SELECT id FROM ticket WHERE dept_id = 1 ORDER BY id')).toEqual([1, 4, 5, 6, 7]);
  });
});
