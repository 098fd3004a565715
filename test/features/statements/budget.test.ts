import { QueryBudget } from 'nestjs-data-guard';
import { Between, In, MoreThan } from 'typeorm';
import { beforeAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { connect, connectGuarded } from '../../support/connections';
import { databases, describeOn, named, servers } from '../../support/databases';
import { blog, Note, Post, Tag, trees } from '../../support/entities';
import { expectRefusal, range, under, useDatabase } from '../../support/harness';
import { logged } from '../../support/logs';

const CODE = 'QUERY_BUDGET_EXCEEDED';
const THROWS = { tenant: true, budget: { repeats: 3, statements: 100, mode: 'throw' } };

async function each(items, work) {
  for (const item of items) await work(item);
}

describe.each(databases)('the statement budget on $name', (database) => {
  const t = useDatabase(database, { entities: [...blog, ...trees] });
  const posts = () => t.repo(Post);
  const lookUp = (count) => each(range(count), (id) => posts().findOneBy({ id }));

  beforeAll(async () => {
    await t.use();
    await t.fill(
      Post,
      range(20, () => ({ tenantId: 1 })),
    );
    await t.fill(
      Note,
      range(20, (postId) => ({ tenantId: 1, postId })),
    );
  });
  beforeEach(() => t.use(THROWS));

  it.each([
    ['a loop', (id) => posts().findOneBy({ id })],
    ['a loop with relations', (id) => posts().findOne({ where: { id }, relations: { notes: true } })],
    ['a loop of counts', (postId) => t.repo(Note).countBy({ postId })],
    ['the latest of each parent', (postId) => t.repo(Note).find({ where: { postId }, order: { id: 'DESC' }, take: 2 })],
    ['lists of one', (id) => posts().findBy({ id: In([id]) })],
    ['a list that stays the same', (id) => posts().findBy({ id, title: In(['a', 'b']) })],
    ["each parent's own list", (n) => posts().findBy({ id: In(range(n + 1, (at) => n + at)) })],
    [
      'the best of each parent',
      (postId) => t.repo(Note).find({ where: { postId, stars: MoreThan(0) }, order: { stars: 'DESC' }, take: 2 }),
    ],
    [
      'a first page for each parent',
      (id) => t.query('SELECT id FROM note WHERE post_id = ? LIMIT ? OFFSET ?', [id, 5, 0]),
    ],
    ['a count for each range', (n) => posts().countBy({ id: Between(n, n + 1) })],
    [
      'a read and a write of each row',
      (id) =>
        posts()
          .findOneBy({ id })
          .then(() => posts().update(id, { score: 0 })),
    ],
    [
      'an id in both branches of an OR',
      (postId) =>
        t.repo(Note).findBy([
          { postId, stars: 1 },
          { postId, stars: 2 },
        ]),
    ],
    ['an id beside a constant', (id) => t.query('SELECT id FROM note WHERE post_id IN (?, 0)', [id])],
    [
      'an id on either side of a pair',
      (id) =>
        t.query('SELECT id FROM note WHERE (id = ? AND post_id = ?) OR (id = ? AND post_id = ?)', [99, id, id, 99]),
    ],
    [
      'an id beside the range of a namesake',
      (id) => t.query('SELECT n.id FROM post p JOIN note n ON n.post_id = p.id WHERE p.id = ? AND n.id > ?', [id, 0]),
    ],
    ['an id beside its own range', (id) => t.query('SELECT id FROM post WHERE id = ? AND id < ?', [id, 100])],
    ['an id after a range', (id) => t.query('SELECT id FROM post WHERE score BETWEEN ? AND ? AND ? = id', [0, 9, id])],
    ['the nodes below each parent', (n) => t.query('SELECT id FROM note WHERE id > ? AND stars < ?', [n, n + 5])],
    ['what is near each parent', (n) => t.query('SELECT id FROM note WHERE ABS(id - ?) < 2', [n])],
    ['one pair', (n) => t.query('SELECT id FROM note WHERE (id, post_id) IN ((?, ?))', [n, n + 1])],
    [
      'the last row before each parent',
      (n) => t.query('SELECT id FROM note WHERE id <= ? ORDER BY id DESC LIMIT 1', [n]),
    ],
    [
      "the last row before each parent's time",
      (n) => t.query('SELECT id FROM post WHERE title <= ? ORDER BY title DESC LIMIT 1', [`2030-01-0${n} 10:00:00`]),
    ],
    ['bound values', (id) => t.query('SELECT id FROM post WHERE id = ?', [id])],
    ['inlined values', (id) => t.query(`SELECT id FROM post WHERE id = ${id - 2} OR title = 't${id}'`)],
  ])('finds the N+1 of %s', async (_name, read) => {
    await t.as(1, () => each(range(3), read));
    await expectRefusal(
      t.as(1, () => each(range(4), read)),
      CODE,
      /more than 3 times.*a join or In\(\)/,
    );
  });

  it('finds that of a lazy relation, read all at once', async () => {
    const reading = t.as(1, async () => {
      const outcomes = await Promise.allSettled((await posts().find()).map((post) => post.lazyNotes));
      return outcomes.map(({ reason }) => reason?.code);
    });
    expect(await reading).toEqual(range(20, (n) => (n > 3 ? CODE : undefined)));
  });

  it.each([
    ['pages by skip', (n) => posts().find({ order: { id: 'ASC' }, skip: 2 * (n - 1), take: 2 })],
    [
      'pages with relations and a count',
      (n) => posts().findAndCount({ relations: { notes: true }, skip: 2 * (n - 1), take: 2 }),
    ],
    ['pages by key', (n) => posts().find({ where: { id: MoreThan(2 * n) }, order: { id: 'ASC' }, take: 2 })],
    [
      'pages by key with relations',
      (n) =>
        posts().find({ where: { id: MoreThan(2 * n) }, relations: { notes: true }, order: { id: 'ASC' }, take: 2 }),
    ],
    ['raw pages', (n) => t.query(`SELECT id FROM post ORDER BY id LIMIT 2 OFFSET ${2 * (n - 1)}`)],
    ["the guard's pages", (page) => t.guard.paginate({ page, size: 2 }, () => posts().find({ order: { id: 'ASC' } }))],
    [
      "the guard's raw pages",
      (page) => t.guard.paginate({ page, size: 2 }, () => t.query('SELECT id FROM post ORDER BY id')),
    ],
    ['chunks', (n) => posts().findBy({ id: In([2 * n - 1, 2 * n]) })],
    ['chunks by range', (n) => posts().findBy({ id: Between(2 * n - 1, 2 * n) })],
    ['chunks of alternatives', (n) => posts().findBy([{ id: 2 * n - 1 }, { id: 2 * n }])],
    ['counts of chunks', (n) => posts().countBy({ id: In([2 * n - 1, 2 * n]) })],
    [
      'pages by key, with a count',
      (n) => posts().findAndCount({ where: { id: MoreThan(n) }, order: { id: 'ASC' }, take: 2 }),
    ],
    [
      'pages by two keys',
      (n) =>
        t.query('SELECT id FROM post WHERE score > ? OR (score = ? AND id > ?) ORDER BY score, id LIMIT 2', [n, n, n]),
    ],
    [
      'batches that are read and written off',
      (id) =>
        t
          .repo(Note)
          .find({ where: { stars: 0 }, take: 1 })
          .then(() => t.repo(Note).update(id, { stars: 1 })),
    ],
    ['the next row', (n) => posts().findOne({ where: { id: MoreThan(n) }, order: { id: 'ASC' } })],
    [
      'the next row with its relations',
      (n) => posts().findOne({ where: { id: MoreThan(n) }, relations: { notes: true }, order: { id: 'ASC' } }),
    ],
    ['the row before', (n) => t.query(`SELECT id FROM post WHERE ${20 - n} > id ORDER BY id DESC LIMIT 1`)],
    [
      'the next row after an optional id',
      (n) => t.query(`SELECT id FROM post WHERE (${n} IS NULL OR id > ${n}) ORDER BY id LIMIT 1`),
    ],
    ['the next long id', (n) => t.query(`SELECT id FROM post WHERE id > 900000000000000000${n} ORDER BY id LIMIT 1`)],
    [
      'chunks by range, as time goes on',
      (n) => t.query('SELECT id FROM post WHERE id BETWEEN ? AND ? AND score < ?', [2 * n, 2 * n + 1, n]),
    ],
    ['the next id', (n) => t.query('SELECT MIN(id) FROM post WHERE id > ?', [n])],
    ['the next text', (n) => t.query('SELECT id FROM post WHERE title > LOWER(?) ORDER BY title LIMIT 1', [`t${n}`])],
    [
      'the next row by two keys',
      (n) => t.query('SELECT id FROM note WHERE (post_id, id) > (?, ?) ORDER BY post_id, id LIMIT 1', [n >> 1, n % 2]),
    ],
    [
      'chunks of pairs',
      (n) => t.query('SELECT id FROM note WHERE (id, stars) IN ((?, ?), (?, ?))', [2 * n, 0, 2 * n + 1, 0]),
    ],
    [
      'chunks of composite keys',
      (n) => t.repo(Note).findBy(range(3, (at) => ({ postId: (3 * n + at) >> 1, stars: (3 * n + at) % 2 }))),
    ],
    ['chunks of varying length', (n) => posts().findBy({ id: In(range(2 + (n % 3), (at) => 10 * n + at)) })],
    ['long chunks that overlap', (n) => posts().findBy({ id: In(range(20 + (n % 3), (at) => 5 * n + at)) })],
    [
      'chunks as a derived table',
      (n) => t.query(`SELECT id FROM post JOIN (SELECT ${2 * n} AS k UNION ALL SELECT ${2 * n + 1}) w ON id = k`),
    ],
    ['saves', (id) => posts().save({ id, score: id })],
    ['writes', (id) => posts().update(id, { score: 0 })],
    ['reads of no table', (n) => t.query(`SELECT ${n}`)],
  ])('does not count %s as repeats', async (_name, work) => {
    await expect(t.as(1, () => each(range(8), work))).resolves.toBeUndefined();
  });

  const inOneValue = {
    postgres: [
      ['SELECT id FROM unnest(?::int[]) k JOIN post ON id = k', (ids) => [ids]],
      ['SELECT id FROM post WHERE id = ANY(CAST(? AS int[]))', (ids) => [`{${ids}}`]],
      ['SELECT id FROM post WHERE id = ANY(ARRAY[?::int, ?::int])', (ids) => [ids[0], ids[1] ?? 0]],
      ['SELECT id FROM post JOIN (VALUES (?::int), (?::int)) w (k) ON id = k', (ids) => [ids[0], ids[1] ?? 0]],
    ],
    mariadb: [
      ['SELECT id FROM post WHERE id IN (?)', (ids) => [ids]],
      ['SELECT id FROM post WHERE (id, score) IN (?)', (ids) => [ids.map((id) => [id, 0])]],
      ['SELECT id FROM post WHERE FIND_IN_SET(id, ?) > 0', (ids) => [`${ids}`]],
    ],
    sqlite: [['SELECT id FROM post WHERE id IN (SELECT value FROM json_each(?))', (ids) => [`[${ids}]`]]],
  }[database.dialect] as [string, (ids) => unknown[]][];

  it.each(inOneValue)('tells chunks from single ids in %s', async (sql, parametersOf) => {
    // One array, filled again.
    const ids = [];
    const read = (...next) => (ids.splice(0, 2, ...next), t.query(sql, parametersOf(ids)));
    await t.as(1, () => each(range(8), (n) => read(2 * n, 2 * n + 1)));
    await expectRefusal(
      t.as(1, () => each(range(4), read)),
      CODE,
    );
  });

  it("does not count TypeORM's own reads as repeats", async () => {
    await t.as(1, async () => {
      const loaded = await posts().find({
        relations: { notes: { post: true }, tags: true },
        relationLoadStrategy: 'query',
      });
      expect(loaded.flatMap((post) => post.notes)).toHaveLength(20);
    });
    for (const Node of trees) {
      await t.as(1, async () => {
        const parent = await t.repo(Node).save({ name: 'root' });
        await t.repo(Node).save(range(6, (n) => ({ name: `${n}`, parent })));
      });
    }
    const closure = t.dataSource.getTreeRepository(trees[0]);
    await t.as(1, () => closure.save(range(6, (n) => ({ name: `root ${n}` }))));
    expect(await t.as(1, () => closure.findTrees())).toHaveLength(7);
  });

  it('counts each runAs() apart, and nothing outside one', async () => {
    await t.use({ budget: THROWS.budget });
    await Promise.all(range(5, () => t.as(1, () => lookUp(3))));
    await expect(lookUp(10)).resolves.toBeUndefined();
  });

  it('refuses the statement that is one too many, before it is sent', async () => {
    await t.use({ tenant: true, budget: { statements: 5, mode: 'throw' } });
    await t.raw('UPDATE post SET score = 0');
    const writes = t.as(1, () => each(range(9), (id) => posts().update(id, { score: 1 })));
    await expectRefusal(writes, CODE, /more than 5 statements/);
    expect(await t.column('SELECT id FROM post WHERE score = 1 ORDER BY id')).toEqual(range(5));
  });

  it('lets the transaction that it fails roll back', async () => {
    await t.use({ tenant: true, budget: { statements: 2, mode: 'throw' } });
    const writes = t.as(1, () =>
      t.dataSource.transaction((manager) => each(range(3), (id) => manager.delete(Note, id))),
    );
    await expectRefusal(writes, CODE);
    expect(await t.column('SELECT id FROM note')).toHaveLength(20);
  });

  it('warns by default, with one finding and one line for each place', async () => {
    await t.use({ tenant: true, budget: { repeats: 3 } });
    class Feed {
      async authors() {
        for (const id of range(9)) await posts().findOneBy({ id });
      }
      async notes() {
        for (const postId of range(9)) await t.repo(Note).findBy({ postId });
      }
    }
    const feed = new Feed();
    await t.as(1, () => feed.authors().then(() => feed.notes()));
    await t.as(1, () => feed.authors());
    expect(t.guard.findings()).toMatchObject([
      {
        code: CODE,
        caller: 'Feed.authors',
        table: 'post',
        count: 2,
        message: expect.stringMatching(/budget\.test\.ts:\d+/),
      },
      { code: CODE, caller: 'Feed.notes', table: 'note', count: 1 },
    ]);
    expect(logged(/repeated more than/)).toHaveLength(2);
  });

  it('finds two loops of one shape', async () => {
    await t.use({ budget: { repeats: 3 } });
    async function first() {
      for (const id of range(6)) await posts().findOneBy({ id });
    }
    async function second() {
      for (const id of range(6)) await posts().findOneBy({ id });
    }
    await t.as(1, () => first().then(second));
    expect(t.guard.findings().map(({ caller }) => caller)).toEqual(['first', 'second']);
  });

  it('does not fail an insert for the read that follows it', async () => {
    await t.use({ tenant: true, budget: { statements: 1, mode: 'throw' } });
    const { identifiers } = await t.as(1, () => t.repo(Tag).insert({ name: 'kept' }));
    expect(await t.raw('SELECT id FROM tag')).toEqual(identifiers);
  });

  it('only reports while it is observed', async () => {
    await t.use({ ...THROWS, observe: ['budget'] });
    await t.as(1, () => lookUp(5));
    expect(t.guard.findings()).toMatchObject([{ code: CODE }]);
  });

  it('gives a method a budget of its own, which its caller does not pay for', async () => {
    await t.as(1, async () => {
      await lookUp(2);
      await under(QueryBudget({ repeats: Infinity, statements: 200 }), () => lookUp(150));
      await lookUp(1);
      await expectRefusal(
        under(QueryBudget({ repeats: 1 }), () => lookUp(2)),
        CODE,
      );
    });
  });

  it('needs no option for @QueryBudget()', async () => {
    await t.use();
    await expectRefusal(
      under(QueryBudget({ statements: 2, mode: 'throw' }), () => lookUp(3)),
      CODE,
    );
    await expectRefusal(
      under(QueryBudget({ mode: 'throw' }), () => lookUp(11)),
      CODE,
      /more than 10 times/,
    );
    await under(QueryBudget({ repeats: 2 }), () => lookUp(3));
    expect(t.guard.findings()).toMatchObject([{ code: CODE }]);
  });

  it('does not count what the cache answers, or unguarded work', async () => {
    await t.as(1, () => each(range(9), () => t.guard.cached({ ttl: 60_000 }, () => posts().findOneBy({ id: 1 }))));
    await expect(t.as(1, () => t.guard.unguarded('test', () => lookUp(9)))).resolves.toBeUndefined();
  });

  it.runIf(database.dialect === 'sqlite')('finds no other connection where there is only one', async () => {
    expect(await t.as(1, () => t.dataSource.transaction(() => posts().count()))).toBe(20);
  });
});

describeOn(named('better-sqlite3'))('the statement budget with named parameters on $name', (database) => {
  const t = useDatabase(database, { entities: blog });

  it.each(['$', ':', '@'])('tells pages from a loop by the names after %s', async (mark) => {
    await t.use(THROWS);
    const sql = `SELECT id FROM note WHERE post_id = ${mark}post AND id > ${mark}after ORDER BY id LIMIT 5`;
    const repeat = (valuesOf) => t.as(1, () => each(range(6), (n) => t.dataSource.query(sql, [valuesOf(n)])));
    await repeat((after) => ({ post: 1, after }));
    await expectRefusal(
      repeat((post) => ({ post, after: 0 })),
      CODE,
    );
  });
});

describeOn(servers)('another connection inside a transaction on $name', (database) => {
  const t = useDatabase(database, { entities: blog });
  const titles = () => t.column('SELECT title FROM post ORDER BY id');
  const inTransaction = (work) => t.as(1, () => t.dataSource.transaction(work));
  const add = (title) => t.repo(Post).insert({ title });

  beforeEach(async () => {
    await t.use(THROWS);
    await t.empty('post');
  });

  it.each([
    ['a repository', () => add('escaped')],
    ['a save', () => t.repo(Post).save({ title: 'escaped' })],
    ['raw SQL', () => t.query("INSERT INTO post (title) VALUES ('escaped')")],
    ['a second transaction', () => t.dataSource.transaction((other) => other.insert(Post, { title: 'escaped' }))],
    ['a runAs()', () => t.as(2, () => add('escaped'))],
  ])('is refused for %s', async (_name, escape) => {
    await expectRefusal(inTransaction(escape), CODE, /another connection of the pool/);
    expect(await titles()).toEqual([]);
  });

  it('is refused before it can deadlock a pool of one', async () => {
    const { dataSource, guard } = await connectGuarded({ ...t.options, entities: blog, poolSize: 1 }, THROWS);
    for (const escape of [() => dataSource.manager.count(Post), () => dataSource.transaction(async () => {})])
      await expectRefusal(
        guard.runAs({ tenantId: 1 }, () => dataSource.transaction(escape)),
        CODE,
      );
    expect(await guard.runAs({ tenantId: 1 }, () => dataSource.manager.count(Post))).toBe(0);
  });

  function subscribe(subscriber) {
    t.dataSource.subscribers.push(subscriber);
    onTestFinished(() => void t.dataSource.subscribers.splice(t.dataSource.subscribers.indexOf(subscriber), 1));
  }

  it.each([
    ['beforeInsert', () => t.repo(Post).save({ title: 'new' })],
    ['afterInsert', () => t.repo(Post).save({ title: 'new' })],
    ['afterUpdate', (post) => t.repo(Post).save({ ...post, title: 'changed' })],
    ['afterRemove', (post) => t.repo(Post).remove(post)],
    ['afterSoftRemove', (post) => t.repo(Post).softRemove(post)],
    ['beforeTransactionCommit', () => t.repo(Post).save({ title: 'new' })],
    ['beforeQuery', () => t.repo(Post).save({ title: 'new' })],
  ])("is refused for a subscriber's %s in the transaction of a save", async (event, write) => {
    const post = await t.as(1, () => t.repo(Post).save({ title: 'old' }));
    const isHeard = ({ query }) => query === undefined || query.startsWith('INSERT');
    subscribe({ [event]: (heard) => isHeard(heard) && t.query('SELECT id FROM tag') });
    await expectRefusal(
      t.as(1, () => write(post)),
      CODE,
      /another connection of the pool.*event\.manager/,
    );
    expect(await t.column('SELECT title FROM post WHERE gone_at IS NULL')).toEqual(['old']);
  });

  it("is not found for a subscriber that uses the save's manager, or comes after the commit", async () => {
    const counts = [];
    subscribe({
      afterInsert: async ({ manager, entity }) => entity.title && (await manager.save(Tag, { name: entity.title })),
      afterTransactionCommit: async () => counts.push(await t.repo(Tag).count()),
    });
    await t.as(1, () => t.repo(Post).save({ title: 'own' }));
    expect(counts).toEqual([1]);
  });

  it('is a finding by default', async () => {
    await t.use({ tenant: true, budget: true });
    class Checkout {
      async log() {
        await t.repo(Post).insert({ title: 'escaped' });
      }
    }
    await inTransaction(() => new Checkout().log());
    expect(t.guard.findings()).toMatchObject([{ code: CODE, caller: 'Checkout.log', count: 1 }]);
  });

  it('can be exempted, and then outlasts the rollback', async () => {
    const work = inTransaction(async (manager) => {
      await manager.insert(Post, { title: 'undone' });
      await under(QueryBudget({ allowOtherConnections: true }), () => add('kept'));
      throw new Error('later');
    });
    await expect(work).rejects.toThrow('later');
    expect(await titles()).toEqual(['kept']);
  });

  it("is not found in the transaction's own work, in another pool, or after its end", async () => {
    const other = await connect(t.options);
    await t.guard.attach(other);
    const { promise: ended, resolve: end } = deferred();
    let later;
    await inTransaction(async (manager) => {
      await manager.transaction((inner) => inner.save(Post, { title: 'own', notes: [{}] }));
      await manager.find(Post, { relations: { notes: true }, relationLoadStrategy: 'query' });
      await t.guard.paginate({ page: 1, size: 1 }, () => manager.find(Post));
      await other.query('SELECT id FROM post');
      later = ended.then(() => add('later'));
    });
    end();
    await later;
    expect(await titles()).toEqual(['own', 'later']);
  });
});

function deferred() {
  let resolve;
  return { promise: new Promise((given) => (resolve = given)), resolve };
}

it.each([[{ repeats: -1 }], [{ mode: 'loud' }], [{ statement: 1 }], [5]])('refuses @QueryBudget(%j)', (options) => {
  expect(() => QueryBudget(options)).toThrow(expect.objectContaining({ code: 'INVALID_OPTION' }));
});
