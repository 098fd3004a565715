import { AsyncResource } from 'node:async_hooks';
import { setImmediate as nextTurn, setTimeout as pause } from 'node:timers/promises';
import { DataScope, QueryTimeout } from 'nestjs-data-guard';
import { beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { databases, describeOn, named } from '../support/databases';
import { blog, Note, Post, Tag } from '../support/entities';
import { expectRefusal, range, under, useDatabase } from '../support/harness';

const FAILURE = 'The other branch fails.';
const fail = async () => {
  throw new Error(FAILURE);
};
const slowly = { intercept: async (_query, next) => (await pause(5), next()) };
const ADD = 'UPDATE post SET score = score + 1 WHERE id > 0';
const DOUBLE = 'UPDATE post SET score = score * 2 WHERE id > 0';
/** Runs work as a loop that was started with the application would. */
const elsewhere = AsyncResource.bind((work) => work());

function usePosts(database) {
  const t = useDatabase(database, { entities: blog, schema: ['CREATE TABLE desk (id INT, dept_id INT, n INT)'] });
  beforeEach(async () => {
    await t.use();
    await t.empty('note', 'post', 'tag', 'desk');
    await t.raw('INSERT INTO post (id, tenant_id, score) VALUES (1, 1, 1)');
    await t.raw('INSERT INTO desk VALUES (1, 1, 0)');
  });
  return Object.assign(t, {
    scores: () => t.column('SELECT score FROM post ORDER BY id'),
    tags: () => t.column('SELECT name FROM tag ORDER BY id'),
    subscribe(subscriber) {
      t.dataSource.subscribers.push(subscriber);
      onTestFinished(() => void t.dataSource.subscribers.splice(t.dataSource.subscribers.indexOf(subscriber), 1));
    },
    runner() {
      const runner = t.dataSource.createQueryRunner();
      onTestFinished(() => runner.release());
      return runner;
    },
    scoped: (work) =>
      t.as({ deptId: 1, scopes: [{ type: 'deptAndChildren' }] }, () => under(DataScope({ tables: ['desk'] }), work)),
  });
}

describe.each(databases)('the order of statements on $name', (database) => {
  const t = usePosts(database);

  it('is that of the calls, however long each waits', async () => {
    const waits = [20, 0, 10];
    await t.use({ interceptors: [{ intercept: async (_query, next) => (await pause(waits.shift()), next()) }] });
    const runner = t.runner();
    const [, , rows] = await Promise.all([ADD, DOUBLE, 'SELECT score FROM post'].map((sql) => runner.query(sql)));
    expect(rows).toEqual([{ score: 4 }]);
  });

  it('keeps a rollback behind a write that waits for its departments', async () => {
    await t.use({
      dataScope: { descendantsOf: async () => (await pause(10), await t.query('SELECT id FROM tag'), []) },
    });
    const work = (manager) => Promise.all([manager.query('UPDATE desk SET n = 1 WHERE id = 1'), fail()]);
    await expect(t.scoped(() => t.dataSource.transaction(work))).rejects.toThrow(FAILURE);
    await pause(30);
    expect(await t.column('SELECT n FROM desk')).toEqual([0]);
  });

  it('keeps a commit and a release behind writes that nothing has awaited', async () => {
    await t.use({ interceptors: [slowly] });
    const runner = t.dataSource.createQueryRunner();
    const writes = [runner.query('BEGIN'), runner.query(ADD), runner.query('COMMIT'), runner.query(DOUBLE)];
    await runner.release();
    if (database.dialect !== 'sqlite') await expect(runner.query(ADD)).rejects.toThrow(/already released/);
    await Promise.all(writes);
    expect(await t.scores()).toEqual([4]);
  });

  it.runIf(database.dialect !== 'sqlite')('gives a stream its place', async () => {
    await t.use({
      interceptors: [{ intercept: async ({ kind }, next) => (kind === 'update' && (await pause(10)), next()) }],
    });
    const runner = t.runner();
    const streamed = () => runner.stream('SELECT score FROM post').then((rows) => rows.toArray());
    const [, rows] = await Promise.all([runner.query(ADD), streamed(), runner.query(DOUBLE)]);
    expect(rows).toEqual([{ score: 2 }]);
  });

  it('keeps the place of a write that its interceptor has stopped waiting for', async () => {
    let sending;
    const hasty = { intercept: async (_query, next) => ((sending = next()), { rows: [] }) };
    await t.use({ interceptors: [hasty], dataScope: { descendantsOf: () => pause(20, []) } });
    const work = (manager) => manager.query('UPDATE desk SET n = 1 WHERE id = 1').then(fail);
    await expect(t.scoped(() => t.dataSource.transaction(work))).rejects.toThrow(FAILURE);
    await sending;
    expect(await t.column('SELECT n FROM desk')).toEqual([0]);
  });

  it('holds for an insert whose table has to be read again first', async () => {
    await t.use({ tenant: true, catalog: { refreshMs: 1 } });
    await t.as(1, () =>
      t.dataSource.transaction(async (manager) => {
        await pause(5);
        await Promise.all([manager.insert(Note, { stars: 1 }), manager.increment(Note, { stars: 1 }, 'stars', 1)]);
      }),
    );
    expect(await t.column('SELECT stars FROM note')).toEqual([2]);
  });

  it('holds for a page, and for a link that the guard checks first', async () => {
    await t.use({ tenant: true, foreignKeys: true, interceptors: [slowly] });
    await t.raw('INSERT INTO note (id, tenant_id) VALUES (1, 1)');
    const [page, , linked] = await t.as(1, () =>
      t.dataSource.transaction((manager) =>
        Promise.all([
          t.guard.paginate({}, () => manager.find(Note)),
          manager.createQueryBuilder().relation(Post, 'notes').of(1).add(1),
          manager.increment(Note, { postId: 1 }, 'stars', 1),
        ]),
      ),
    );
    expect([page.list, linked.affected]).toMatchObject([[{ postId: null, stars: 0 }], 1]);
  });

  it.each([
    ['a save that is still reading', (manager) => manager.save(Post, { id: 1, score: 5 })],
    ['the next write of a branch', (manager) => manager.query(ADD).then(() => manager.query(DOUBLE))],
  ])('refuses %s when the rollback is waiting for it', async (_name, branch) => {
    let arrived, running;
    const waiting = new Promise((resolve) => (arrived = resolve));
    await t.use({ interceptors: [{ intercept: async (_query, next) => (arrived(), await pause(10), next()) }] });
    const work = (manager) => Promise.all([(running = branch(manager)), waiting.then(fail)]);
    await expect(t.dataSource.transaction(work)).rejects.toThrow(FAILURE);
    await expectRefusal(running, 'TRANSACTION_ENDED');
    expect(await t.scores()).toEqual([1]);
  });

  it('refuses a save that has not sent anything yet when its nested transaction is rolled back', async () => {
    await t.use({ tenant: true, catalog: { refreshMs: 1 } });
    await pause(5);
    await t.as(1, () =>
      t.dataSource.transaction(async (manager) => {
        let saving;
        const work = (inner) => Promise.all([(saving = inner.save(Tag, { name: 'undone' })), fail()]);
        await expect(manager.transaction(work)).rejects.toThrow(FAILURE);
        await expectRefusal(saving, 'TRANSACTION_ENDED');
      }),
    );
    expect(await t.tags()).toEqual([]);
  });

  it("lets the outer transaction's write follow a nested rollback that waits", async () => {
    let arrived;
    const waiting = new Promise((resolve) => (arrived = resolve));
    await t.use({ interceptors: [{ intercept: async (_query, next) => (arrived(), await pause(20), next()) }] });
    await t.dataSource.transaction((manager) =>
      Promise.allSettled([
        manager.transaction((inner) => Promise.all([inner.query(ADD), fail()])),
        waiting.then(() => nextTurn()).then(() => manager.query(DOUBLE)),
      ]),
    );
    expect(await t.scores()).toEqual([2]);
  });

  it("counts the wait for its turn against a statement's time, and then never sends it", async () => {
    let open;
    const gate = new Promise((resolve) => (open = resolve));
    await t.use({ interceptors: [{ intercept: async (_query, next) => (await gate, next()) }] });
    const runner = t.runner();
    const first = runner.query(ADD);
    await expectRefusal(
      under(QueryTimeout(10), () => runner.query(DOUBLE)),
      'QUERY_TIMEOUT',
      /was not sent/,
    ).finally(open);
    await first;
    expect(await runner.query('SELECT score FROM post')).toEqual([{ score: 2 }]);
  });

  it('lets a read of another table pass a resolver that waits for it, and nothing else', async () => {
    await t.use({ dataScope: { descendantsOf: async () => (await nextTurn(), await tree, []) } });
    const runner = t.runner();
    const write = t.scoped(() => runner.query('UPDATE desk SET n = 1 WHERE id = 1'));
    const [read, later] = [runner.query('SELECT n FROM desk'), runner.query('UPDATE desk SET n = n * 2 WHERE id = 1')];
    const tree = runner.query('SELECT id FROM tag').then(() => runner.query('SELECT name FROM tag'));
    await Promise.all([write, later]);
    expect([await read, (await runner.query('SELECT n FROM desk'))[0].n]).toEqual([[{ n: 1 }], 2]);
  });

  it.each(['beforeQuery', 'afterQuery'])(
    'lets a %s subscriber wait for a write that is made elsewhere',
    async (name) => {
      const note = (manager) => elsewhere(() => manager.save(Tag, { tenantId: 1, name: 'heard' }));
      t.subscribe({ [name]: ({ query, manager }) => (query.startsWith('UPDATE') ? note(manager) : undefined) });
      await t.query(ADD);
      expect([await t.scores(), await t.tags()]).toEqual([[2], ['heard']]);
    },
  );

  it('refuses a write whose transaction has ended while its subscriber stood still', async () => {
    let writing, resume;
    const stalled = new Promise((resolve) => (resume = resolve));
    t.subscribe({ beforeQuery: ({ query }) => (query.startsWith('UPDATE') ? stalled : undefined) });
    const runner = t.runner();
    await expect(runner.manager.transaction((manager) => ((writing = manager.query(ADD)), fail()))).rejects.toThrow(
      FAILURE,
    );
    resume();
    await expectRefusal(writing, 'TRANSACTION_ENDED');
    expect((await runner.query('SELECT score FROM post'))[0].score).toBe(1);
  });

  it("rolls a subscriber's write back with the statement that it heard of", async () => {
    const note = async ({ query, manager }) =>
      query.startsWith('UPDATE') && (await pause(5), manager.insert(Tag, { tenantId: 1, name: 'heard' }));
    t.subscribe({ afterQuery: note });
    await expect(t.dataSource.transaction((manager) => Promise.all([manager.query(ADD), fail()]))).rejects.toThrow(
      FAILURE,
    );
    expect([await t.scores(), await t.tags()]).toEqual([[1], []]);
  });

  it('keeps the checks of observe from subscribers, and from the statements beside them', async () => {
    await t.use({ tenant: true, foreignKeys: true, observe: true, interceptors: [slowly] });
    const heard = [];
    const work = async (manager) => {
      const hear = ({ query, queryRunner }) =>
        query !== 'SELECT 1' && (heard.push(query), queryRunner.query('SELECT 1'));
      t.subscribe({ beforeQuery: hear });
      const texts = [
        "tag (tenant_id, name) VALUES (1, 'a')",
        'note (tenant_id, post_id) VALUES (2, 1)',
        "tag (tenant_id, name) VALUES (1, 'b')",
      ];
      await Promise.all(texts.map((text) => manager.query(`INSERT INTO ${text}`)));
    };
    await t.as(2, () => t.dataSource.transaction(work));
    expect(heard.map((sql) => sql.split(' ')[0])).toEqual(['INSERT', 'INSERT', 'INSERT', 'COMMIT']);
    expect(t.guard.findings()).toContainEqual(expect.objectContaining({ table: 'note' }));
    expect(await t.tags()).toEqual(['a', 'b']);
  });
});

describeOn(named('sqljs', 'better-sqlite3'))('requests that share the connection of $name', (database) => {
  const t = usePosts(database);
  const tag = (manager, name) => manager.insert(Tag, { tenantId: 1, name });

  it("stay out of one another's transactions while the guard waits", async () => {
    await t.use({ interceptors: [slowly] });
    const requests = [
      () =>
        t.dataSource.transaction((manager) =>
          tag(manager, 'undone')
            .then(() => tag(manager, 'undone'))
            .then(fail),
        ),
      () => tag(t.dataSource.manager, 'alone'),
      () => t.repo(Tag).save({ tenantId: 1, name: 'saved' }),
      () => t.dataSource.transaction((manager) => tag(manager, 'committed')),
    ];
    const running = [];
    for (const request of [...requests, ...requests]) {
      running.push(t.as(1, request).catch(({ message }) => expect(message).toBe(FAILURE)));
      await nextTurn();
    }
    await Promise.all(running);
    expect(await t.tags()).toEqual(range(2).flatMap(() => ['alone', 'saved', 'committed']));
  });

  it('go on while a transaction waits for something else, as they do without the guard', async () => {
    let other;
    await t.dataSource.transaction(async (manager) => {
      await tag(manager, 'first');
      await (other = elsewhere(() => t.as(2, () => tag(t.dataSource.manager, 'second'))));
    });
    await other;
    expect(await t.tags()).toEqual(['first', 'second']);
  });

  it('keep what onEvent writes of a refusal that rolls a transaction back', async () => {
    const writes = [];
    await t.use({
      onEvent: ({ type }) => type === 'refusal' && writes.push(t.repo(Tag).save({ tenantId: 1, name: 'told' })),
    });
    await expectRefusal(
      t.dataSource.transaction((manager) => manager.query('DELETE FROM post')),
      'FULL_TABLE_WRITE',
    );
    await Promise.all(writes);
    expect(await t.tags()).toEqual(['told']);
  });
});
