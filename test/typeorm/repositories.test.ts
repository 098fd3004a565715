import { DataGuard } from 'nestjs-data-guard';
import { DataSource, Repository, TreeRepository } from 'typeorm';
import { beforeAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { databases, describeOn, servers } from '../support/databases';
import { expectRefusal, ids, useDatabase } from '../support/harness';
import { AGENT, HELPDESK, REPOSITORY_CHECKS, Ticket, TICKETS } from '../support/helpdesk';
import { logged } from '../support/logs';

class Tickets extends Repository<Ticket> {}

/** Each makes something, and gives the function that lends its repository to a check. */
const lent = (tickets) => (check) => check(tickets);
const WAYS = {
  getRepository: (dataSource) => lent(dataSource.getRepository(Ticket)),
  'extend()': (dataSource) => lent(dataSource.getRepository(Ticket).extend({})),
  'a class with a manager of its own': (dataSource) => lent(new Tickets(Ticket, dataSource.createEntityManager())),
  'extend() of such a class': (dataSource) => lent(new Tickets(Ticket, dataSource.createEntityManager()).extend({})),
  getTreeRepository: (dataSource) => lent(dataSource.getTreeRepository(Ticket)),
  'a tree repository with a manager of its own': (dataSource) =>
    lent(new TreeRepository(Ticket, dataSource.createEntityManager())),
  'Active Record': (dataSource) => (check) => (Ticket.useDataSource(dataSource), check(Ticket)),
  'withRepository() in a transaction': (dataSource) => {
    const tickets = new Tickets(Ticket, dataSource.createEntityManager());
    return (check) => tickets.manager.transaction((manager) => check(manager.withRepository(tickets)));
  },
  "a query runner's manager": (dataSource) => {
    const runner = dataSource.createQueryRunner();
    const tickets = runner.manager.getRepository(Ticket);
    return (check) => check(tickets).finally(() => runner.release());
  },
};
const cases = Object.keys(WAYS).flatMap((way) => ['before', 'after'].map((when) => ({ way, when })));

describe.each(databases)('a repository on $name', (database) => {
  const t = useDatabase(database, { entities: HELPDESK.entities });
  const early = {};
  let builder;

  beforeAll(async () => {
    for (const [way, make] of Object.entries(WAYS))
      early[way] = Object.keys(REPOSITORY_CHECKS).map(() => make(t.dataSource));
    builder = t.repo(Ticket).createQueryBuilder('t').where('t.id > 2');
    await t.use(HELPDESK.options);
  });
  beforeEach(async () => {
    for (const sql of TICKETS) await t.raw(sql);
  });

  describe.each(cases)('from $way, made $when the guard is attached', ({ way, when }) => {
    it.each(Object.keys(REPOSITORY_CHECKS))('%s', async (name) => {
      const lend = when === 'before' ? early[way].pop() : WAYS[way](t.dataSource);
      const columnOf = (tickets) => async (sql) =>
        (await t.guard.unguarded('test', () => tickets.query(sql))).map(
          (row) => Number(Object.values(row)[0]) || Object.values(row)[0],
        );
      await t.as(AGENT, () => lend((tickets) => REPOSITORY_CHECKS[name](tickets, columnOf(tickets))));
    });
  });

  it('isolates a builder that was made before the guard', async () => {
    expect(ids(await t.as(AGENT, () => builder.getMany()))).toEqual([3]);
  });

  it('lists, once, that a manager from before the guard has saved', () => {
    expect(t.guard.report()[0].warnings.map(({ kind }) => kind)).toEqual(['earlyManager']);
  });

  it('takes no other walk over entities for a save', async () => {
    await t.use(HELPDESK.options);
    const read = () => (t.dataSource.manager.create(Ticket, { parent: { id: 1 } }), t.repo(Ticket).find());
    expect([(await t.as(AGENT, read)).length, logged(/made before the guard/)]).toEqual([2, []]);
  });
});

describeOn(servers)('a query runner from before the guard, on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      'CREATE TABLE job (id INT, tenant_id INT)',
      'INSERT INTO job VALUES (1, 1), (2, 2)',
      'CREATE TABLE kind (id INT)',
    ],
  });

  async function earlyRunner(prepare?) {
    const dataSource = await new DataSource(t.options).initialize();
    const [runner, guard] = [dataSource.createQueryRunner(), new DataGuard({ tenant: true })];
    onTestFinished(() => runner.release().then(() => dataSource.destroy()));
    await prepare?.(runner);
    await guard.attach(dataSource);
    return { runner, asTenant: (work) => guard.runAs({ tenantId: 1 }, work) };
  }

  it.each([
    ['query', (runner) => runner.query('SELECT id FROM job')],
    ['stream', (runner) => runner.stream('SELECT id FROM job').then((rows) => rows.toArray())],
  ])('is refused a first %s() that needs a filter, and is guarded from then on', async (_name, read) => {
    const { runner, asTenant } = await earlyRunner();
    await expectRefusal(
      asTenant(() => read(runner)),
      'NOT_READY',
      /made before the guard/,
    );
    expect(ids(await asTenant(() => read(runner)))).toEqual([1]);
  });

  it.each([
    ['a transaction', (runner) => runner.startTransaction()],
    ['a table that is not isolated', (runner) => runner.query('SELECT id FROM kind')],
    ['its manager', (runner) => runner.manager.query('SELECT id FROM job')],
  ])('is guarded if it begins with %s', async (_name, begin) => {
    const { runner, asTenant } = await earlyRunner();
    await asTenant(() => begin(runner));
    expect(ids(await asTenant(() => runner.query('SELECT id FROM job')))).toEqual([1]);
    if (runner.isTransactionActive) await runner.rollbackTransaction();
  });

  it('gives a call without a tenant no rows, also if it was connected', async () => {
    const { runner } = await earlyRunner((each) => each.connect());
    await expectRefusal(runner.query('SELECT id FROM job'), 'TENANT_MISSING');
  });
});
