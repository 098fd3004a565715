import { AllowFullTableWrite, SkipTenant, WriteLimit } from 'nestjs-data-guard';
import { In, MoreThan, QueryFailedError } from 'typeorm';
import { beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { connect, connectGuarded } from '../../support/connections';
import { databases, describeOn, named, servers } from '../../support/databases';
import { blog, Note, Post, Tag, trees } from '../../support/entities';
import { expectRefusal, metric, range, under, useDatabase } from '../../support/harness';

const CODE = 'WRITE_LIMIT_EXCEEDED';
const many = { id: MoreThan(0) };
const UNTOUCHED = range(10, () => 0);

/** Ten posts of tenant 1 and ten of tenant 2, and a limit of three rows. */
function usePosts(database) {
  const t = useDatabase(database, { entities: [...blog, ...trees] });
  beforeEach(async () => {
    await t.use({ tenant: true, writeLimit: { rows: 3 } });
    await t.empty('note', 'post');
    await t.fill(
      Post,
      range(20, (n) => ({ tenantId: n <= 10 ? 1 : 2, score: 0, slug: `s${n}` })),
    );
    await t.raw(`UPDATE post SET id = id - ${(await t.column('SELECT MIN(id) FROM post'))[0] - 1}`);
    t.sent.length = 0;
  });
  return Object.assign(t, {
    scores: () => t.column('SELECT score FROM post WHERE tenant_id = 1 ORDER BY id'),
    send: (sql, parameters?) => t.as(1, () => t.query(sql, parameters)),
    transaction: (work) => t.as(1, () => t.dataSource.transaction(work)),
    control: () => t.sent.filter((sql) => /^(SAVEPOINT|START|BEGIN)/.test(sql)),
  });
}

describe.each(databases)('the write limit on $name', (database) => {
  const t = usePosts(database);
  const { scores, send, transaction } = t;

  it.each([
    ['raw UPDATE', () => t.query('UPDATE post SET score = 1 WHERE id > ?', [0])],
    ['raw DELETE', () => t.query('DELETE FROM post WHERE id > 0')],
    ['update()', () => t.repo(Post).update(many, { score: 1 })],
    ['increment()', () => t.repo(Post).increment(many, 'score', 1)],
    ['delete()', () => t.repo(Post).delete(many)],
    ['softDelete()', () => t.repo(Post).softDelete(many)],
    ['a list of keys', () => t.repo(Post).delete(range(10))],
    ['a key or more', () => t.query('DELETE FROM post WHERE id = 1 OR score = 0')],
    ['a key that is negated', () => t.query('DELETE FROM post WHERE NOT id = 11')],
    ['a key from a subquery', () => t.query('DELETE FROM post WHERE id IN (SELECT id FROM (SELECT id FROM post) p)')],
    ['a key that is a column', () => t.query('DELETE FROM post WHERE id = id + score')],
  ])('undoes %s', async (_name, write) => {
    await expectRefusal(t.as(1, write), CODE, /reached 10 rows of "post", which is more than 3/);
    expect(await t.column('SELECT score FROM post WHERE gone_at IS NULL')).toEqual(range(20, () => 0));
  });

  it("keeps a write at the limit, with TypeORM's result", async () => {
    const { affected } = await t.as(1, () => t.repo(Post).update({ id: MoreThan(7) }, { score: 1 }));
    expect([affected, await scores()]).toEqual([3, [0, 0, 0, 0, 0, 0, 0, 1, 1, 1]]);
    await expectRefusal(send('UPDATE post SET score = 2 WHERE id > 6'), CODE, /reached 4 rows/);
  });

  it('undoes the cascades of a DELETE too', async () => {
    await t.fill(Note, [{ tenantId: 1, postId: 1 }]);
    await expectRefusal(send('DELETE FROM post WHERE id > 0'), CODE);
    expect(await t.column('SELECT post_id FROM note')).toEqual([1]);
  });

  it('keeps the rest of a transaction that catches the error and commits', async () => {
    await transaction(async (manager) => {
      await manager.update(Post, 1, { score: 1 });
      await expectRefusal(manager.update(Post, many, { score: 9 }), CODE);
      await manager.transaction((inner) => expectRefusal(inner.delete(Post, many), CODE));
      await manager.update(Post, { id: MoreThan(9) }, { score: 2 });
    });
    expect(await scores()).toEqual([1, 0, 0, 0, 0, 0, 0, 0, 0, 2]);
  });

  it('leaves a write that passed to the rollback of its transaction, also of one begun in SQL', async () => {
    const failing = transaction(async (manager) => {
      await manager.update(Post, { id: MoreThan(9) }, { score: 2 });
      throw new Error('later');
    });
    await expect(failing).rejects.toThrow('later');
    const runner = t.dataSource.createQueryRunner();
    await t.as(1, async () => {
      for (const sql of ['BEGIN', 'UPDATE post SET score = 2 WHERE id > 9', 'ROLLBACK']) await runner.query(sql);
    });
    await runner.release();
    expect(await scores()).toEqual(UNTOUCHED);
  });

  it('undoes none of the writes that run beside it on its connection', async () => {
    const race = (manager) =>
      Promise.allSettled(
        range(10).flatMap((id) => [
          manager.increment(Post, many, 'score', 100),
          manager.increment(Post, { id }, 'score', id),
        ]),
      );
    const outcomes = await (database.isServer ? transaction(race) : t.as(1, () => race(t.dataSource.manager)));
    expect(outcomes.map(({ reason }) => reason?.code)).toEqual(range(10).flatMap(() => [CODE, undefined]));
    expect(await scores()).toEqual(range(10));
  });

  it("passes on the database's error, and leaves no transaction open", async () => {
    await expect(send("UPDATE post SET slug = 'same' WHERE id > 8")).rejects.toThrow(QueryFailedError);
    await transaction((manager) => manager.update(Post, 1, { score: 1 }));
    expect(await scores()).toEqual([1, ...UNTOUCHED.slice(1)]);
  });

  it.each([
    ['its key', () => t.repo(Post).update(1, { score: 1 })],
    ['a unique column', () => t.repo(Post).update({ slug: 's1', score: 0 }, { score: 1 })],
    ['a few keys', () => t.repo(Post).update({ id: In([1, 11, 12]) }, { score: 1 })],
    ['either of two keys', () => t.query("UPDATE post SET score = 1 WHERE id = 1 OR slug = 's12'")],
  ])('sends a write by %s alone', async (_name, write) => {
    await t.as(1, write);
    expect(t.control()).toEqual([]);
    expect(await scores()).toEqual([1, ...UNTOUCHED.slice(1)]);
  });

  it('holds remove() to the limit, and not the upkeep of a tree', async () => {
    await t.as(1, async () => {
      await expectRefusal(t.repo(Post).remove(await t.repo(Post).find()), CODE);
      for (const Node of trees) {
        const root = await t.repo(Node).save({ name: 'root' });
        let parent = root;
        for (const n of range(6)) parent = await t.repo(Node).save({ name: `${n}`, parent });
        expect(await t.dataSource.getTreeRepository(Node).countDescendants(root)).toBe(7);
      }
    });
    expect(await scores()).toEqual(UNTOUCHED);
  });

  it('takes its limit from @WriteLimit(), which needs no option', async () => {
    const write = () => send('UPDATE post SET score = score + 1 WHERE id > 0');
    await under(WriteLimit({ rows: 10 }), write);
    await t.use({ tenant: true });
    await write();
    await expectRefusal(under(WriteLimit({ rows: 9 }), write), CODE);
    await expectRefusal(
      under(WriteLimit({ rows: 0 }), () => send('DELETE FROM post WHERE id = 1')),
      CODE,
    );
    expect(await scores()).toEqual(range(10, () => 2));
  });

  it('is lifted by @AllowFullTableWrite() and unguarded(), and not by @SkipTenant()', async () => {
    const sql = 'UPDATE post SET score = score + 1 WHERE id > 0';
    await t.as(1, () => under(AllowFullTableWrite(), () => t.query(sql)));
    await t.raw(sql);
    await expectRefusal(
      under(SkipTenant(), () => t.query(sql)),
      CODE,
      /20 rows/,
    );
    expect(await scores()).toEqual(range(10, () => 2));
  });

  it('names its caller, and is counted', async () => {
    const before = await metric('data_guard_refusals_total', { code: CODE });
    class Cleanup {
      async run() {
        await t.repo(Post).delete(many);
      }
    }
    const error = await expectRefusal(
      t.as(1, () => new Cleanup().run()),
      CODE,
    );
    expect([error.caller, error.getStatus()]).toEqual(['Cleanup.run', 403]);
    expect(await metric('data_guard_refusals_total', { code: CODE })).toBe(before + 1);
  });

  it('only reports while it is observed', async () => {
    await t.use({ tenant: true, writeLimit: { rows: 3 }, observe: ['writeLimit'] });
    await send('UPDATE post SET score = 1 WHERE id > 0');
    expect(t.guard.findings()).toMatchObject([{ code: CODE, table: 'post', count: 1 }]);
    expect(await scores()).toEqual(range(10, () => 1));
  });

  it.skipIf(database.name === 'mysql')('counts the rows of a DELETE with RETURNING', async () => {
    await expectRefusal(send('DELETE FROM post WHERE id > 0 RETURNING id'), CODE, /10 rows/);
    await send('DELETE FROM post WHERE id > 8 RETURNING id');
    expect(await scores()).toHaveLength(8);
  });

  it.skipIf(database.dialect === 'mariadb')('does not take a partial index for a key', async () => {
    await t.raw('CREATE UNIQUE INDEX one_best ON post (score) WHERE score > 100');
    await expectRefusal(send('DELETE FROM post WHERE score = 0'), CODE).finally(() => t.raw('DROP INDEX one_best'));
    expect(await scores()).toEqual(UNTOUCHED);
  });

  it.runIf(database.dialect === 'mariadb')('does not take a number for one value of a text key', async () => {
    // MySQL itself fails a write that takes a text for a number, unless it says IGNORE.
    await expectRefusal(
      send(`DELETE ${database.name === 'mysql' ? 'IGNORE ' : ''}FROM post WHERE slug = ?`, [0]),
      CODE,
    );
    await expectRefusal(send('DELETE FROM post WHERE id IN (?)', [range(10)]), CODE);
    expect(await scores()).toEqual(UNTOUCHED);
  });
});

// Older versions of TypeORM have no query events on better-sqlite3.
describeOn(named('sqljs', 'postgres', 'mariadb', 'mysql'))('the write limit and subscribers on $name', (database) => {
  const t = usePosts(database);
  const { scores, send, transaction } = t;

  it.each(['beforeQuery', 'afterQuery'])(
    'keeps what a %s subscriber saves, and still undoes the write',
    async (name) => {
      const outcomes = [];
      const note = async ({ query, manager, success }) => {
        if (!query.startsWith('UPDATE post')) return;
        outcomes.push(success);
        await Promise.all([manager.update(Tag, many, { name: 'old' }), manager.update(Tag, many, { name: 'older' })]);
        await manager.save(Tag, { name: 'heard' });
      };
      await t.empty('tag');
      t.dataSource.subscribers.push({ [name]: note });
      onTestFinished(() => void t.dataSource.subscribers.pop());
      const write = (manager) => expectRefusal(manager.query('UPDATE post SET score = 9 WHERE id > 0'), CODE);
      await t.as(1, () => write(t.dataSource));
      await transaction(write);
      await send('UPDATE post SET score = 1 WHERE id > 9');
      expect([await scores(), await t.column('SELECT name FROM tag')]).toEqual([
        [...UNTOUCHED.slice(1), 1],
        expect.objectContaining({ length: 3 }),
      ]);
      expect(outcomes).toEqual(name === 'afterQuery' ? [false, false, true] : [undefined, undefined, undefined]);
    },
  );

  /** Has a subscriber, for this test, that does the work when it hears of such a statement. */
  function whenHeard(name, pattern, work) {
    t.dataSource.subscribers.push({
      [name]: (event) => (pattern.test(event.query ?? '') ? work(event.manager) : undefined),
    });
    onTestFinished(() => void t.dataSource.subscribers.pop());
  }
  const wide = (manager) =>
    manager.query('UPDATE post SET score = 9 WHERE id > 0').then(
      () => 'kept',
      ({ code }) => code,
    );

  it.each(['beforeQuery', 'afterQuery'])('holds a write that a %s subscriber does not wait for', async (name) => {
    const writes = [];
    await t.empty('tag');
    whenHeard(name, /^INSERT INTO tag/, (manager) => void writes.push(wide(manager)));
    const insert = (manager) => manager.query("INSERT INTO tag (name) VALUES ('kept')");
    await transaction(insert);
    await t.as(1, () => insert(t.dataSource));
    expect(await Promise.all(writes)).toEqual([CODE, CODE]);
    expect([await scores(), await t.column('SELECT name FROM tag')]).toEqual([UNTOUCHED, ['kept', 'kept']]);
  });

  it.each([
    ['afterQuery', /^INSERT/],
    ['afterQuery', /^COMMIT/],
    ['beforeQuery', /^(START|BEGIN)/],
    ['beforeTransactionStart', /^/],
  ])('holds the write of a subscriber to %s for %s, during a save', async (name, pattern) => {
    const outcomes = [];
    whenHeard(name, pattern, async (manager) => void outcomes.push(await wide(manager)));
    await t.as(1, () => t.repo(Tag).save({ name: 'saved' }));
    expect([outcomes, await scores()]).toEqual([[CODE], UNTOUCHED]);
  });

  it("does not hang when a subscriber's save waits for another caller's", async () => {
    const others = [];
    whenHeard('afterQuery', /^UPDATE post/, async (manager) => {
      others.push(t.repo(Tag).save({ name: 'other' }));
      await others[0];
      await manager.save(Tag, { name: 'heard' });
    });
    await t.empty('tag');
    await send('UPDATE post SET score = 1 WHERE id > 9');
    expect(await t.column('SELECT name FROM tag ORDER BY id')).toEqual(['other', 'heard']);
  });
});

describeOn(named('postgres', 'pglite'))('the write limit on $name', (database) => {
  const t = usePosts(database);

  it('counts an array of keys', async () => {
    for (const keys of [range(10), '{1,2,3,4}'])
      await expectRefusal(t.send('DELETE FROM post WHERE id = ANY(?)', [keys]), CODE);
    expect(await t.scores()).toEqual(UNTOUCHED);
  });

  it('refuses a write whose rows the database does not count, unless its keys bound it', async () => {
    const inWith = (where) => `WITH gone AS (DELETE FROM post WHERE ${where} RETURNING id) SELECT COUNT(*) FROM gone`;
    await expectRefusal(t.send(inWith('id > 0')), 'UNSAFE_STATEMENT', /cannot be counted/);
    await t.send(inWith('id = 1'));
    expect(await t.scores()).toHaveLength(9);
  });
});

describeOn(servers)('the write limit with other connections on $name', (database) => {
  const t = usePosts(database);

  it('commits what passes and leaves no lock, on a pool of one', async () => {
    const one = await connectGuarded({ ...t.options, poolSize: 1 }, { tenant: true, writeLimit: { rows: 3 } });
    await expectRefusal(one.as(1, 'UPDATE post SET score = 9 WHERE id > 0'), CODE);
    await one.as(1, 'UPDATE post SET score = 1 WHERE id > 9');
    const other = await connect(t.options);
    expect(await other.query('SELECT id FROM post WHERE score > 0 FOR UPDATE NOWAIT')).toEqual([{ id: 10 }]);
  });

  it('commits nothing of a transaction that was begun through the pool', async () => {
    const one = await connectGuarded({ ...t.options, poolSize: 1 }, { tenant: true, writeLimit: { rows: 3 } });
    for (const sql of ['BEGIN', 'UPDATE post SET score = 1 WHERE id > 9', 'ROLLBACK']) await one.as(1, sql);
    expect(await t.scores()).toEqual(UNTOUCHED);
  });

  it('refuses a streamed write, which it could not count', async () => {
    const runner = t.dataSource.createQueryRunner();
    onTestFinished(() => runner.release());
    await expectRefusal(
      t.as(1, () => runner.stream('DELETE FROM post WHERE id > 0 RETURNING id')),
      'UNSAFE_STATEMENT',
      /streamed/,
    );
    expect(await t.scores()).toEqual(UNTOUCHED);
  });
});

describeOn(named('mariadb', 'mysql'))('the write limit on $name, with its own ways', (database) => {
  const t = usePosts(database);

  it('holds after the server has ended the transaction by itself', async () => {
    await t.transaction(async (manager) => {
      await manager.query('CREATE TABLE commits_implicitly (id INT)');
      await expectRefusal(manager.query('UPDATE post SET score = 9 WHERE id > 0'), CODE);
      await manager.query('UPDATE post SET score = 1 WHERE id > 9');
    });
    expect(await t.scores()).toEqual([...UNTOUCHED.slice(1), 1]);
  });

  it.each([
    'UPDATE post SET score = 1 WHERE id > 0; -- note',
    `DELETE FROM post WHERE id > 0${database.name === 'mysql' ? '' : ' RETURNING id'}; /* note */`,
  ])('counts the rows of %s', async (sql) => {
    const { as } = await connectGuarded(
      { ...t.options, multipleStatements: true },
      { tenant: true, writeLimit: { rows: 3 } },
    );
    await expectRefusal(as(1, sql), CODE, /10 rows/);
    expect(await t.scores()).toEqual(UNTOUCHED);
  });

  it('leaves ROW_COUNT() to a transaction', async () => {
    const [{ n }] = await t.transaction(async (manager) => {
      await manager.query('UPDATE post SET score = 1 WHERE id > 8');
      return manager.query('SELECT ROW_COUNT() AS n');
    });
    expect(Number(n)).toBe(2);
  });

  it('keeps the locks of LOCK TABLES', async () => {
    const runner = t.dataSource.createQueryRunner();
    await t.send('SELECT id FROM post');
    await t.guard.unguarded('test', () => runner.query('LOCK TABLES post WRITE'));
    await t.as(1, async () => {
      await expectRefusal(runner.query('UPDATE post SET score = 9 WHERE id > 0'), CODE);
      await runner.query('UPDATE post SET score = 1 WHERE id > 9');
    });
    expect(
      await t.raw("SHOW OPEN TABLES WHERE `Database` = DATABASE() AND `Table` = 'post' AND In_use > 0"),
    ).toHaveLength(1);
    expect(Number((await runner.query('SELECT @@autocommit AS n'))[0].n)).toBe(1);
    await t.guard.unguarded('test', () => runner.query('UNLOCK TABLES')).finally(() => runner.release());
    expect(await t.scores()).toEqual([...UNTOUCHED.slice(1), 1]);
  });

  it('refuses what a table without transactions could not undo', async () => {
    await t.raw('CREATE TABLE legacy (id INT PRIMARY KEY) ENGINE = MyISAM SELECT id FROM post');
    await expectRefusal(t.send('DELETE FROM legacy WHERE id > 0'), 'UNSAFE_STATEMENT', /no transactions/);
    await t.send('DELETE FROM legacy WHERE id = 1');
    expect(await t.column('SELECT id FROM legacy')).toHaveLength(19);
  });

  it('commits nothing of a session without autocommit', async () => {
    const runner = t.dataSource.createQueryRunner();
    for (const sql of [
      'SET autocommit = 0',
      'UPDATE post SET score = 1 WHERE id > 9',
      'ROLLBACK',
      'SET autocommit = 1',
    ])
      await t.as(1, () => runner.query(sql));
    await runner.release();
    expect(await t.scores()).toEqual(UNTOUCHED);
  });
});

it.each([[{}], [{ rows: -1 }], [{ rows: 1.5 }], [{ row: 1 }], [5]])('refuses @WriteLimit(%j)', (options) => {
  expect(() => WriteLimit(options)).toThrow(expect.objectContaining({ code: 'INVALID_OPTION' }));
});
