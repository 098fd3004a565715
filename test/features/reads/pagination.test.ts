import { mapPage } from 'nestjs-data-guard';
import { beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { asSet } from '../../support/cases';
import { databases } from '../../support/databases';
import { blog, Note, Post } from '../../support/entities';
import { expectRefusal, ids, range, useDatabase } from '../../support/harness';

describe.each(databases)('pagination on $name', (database) => {
  const t = useDatabase(database, { entities: blog });
  const posts = () => t.repo(Post);
  const page = (query, read, options?) => t.as(1, () => t.guard.paginate(query, read, options));
  const all = () => posts().find();
  const withNotes = () => posts().createQueryBuilder('p').leftJoinAndSelect('p.notes', 'n');

  async function everyPage(read, query = {}, options = {}) {
    const first = await page({ pageSize: 4, ...query }, read, options);
    const pages = [first];
    for (let pageNo = 2; pageNo <= first.pages; pageNo++)
      pages.push(await page({ pageSize: 4, pageNo, ...query }, read, options));
    expect(pages.map(({ total }) => total)).toEqual(pages.map(() => first.total));
    expect(pages.slice(0, -1).filter(({ list }) => list.length !== 4)).toEqual([]);
    const list = pages.flatMap((each) => each.list);
    expect(list).toHaveLength(first.total);
    return list;
  }

  beforeAll(async () => {
    await t.use();
    await t.fill(
      Post,
      range(30, (n) => ({ tenantId: n <= 23 ? 1 : 2, score: n % 7, title: `t${n % 5}` })),
    );
    await t.fill(
      Note,
      range(90, (n) => ({ tenantId: n <= 69 ? 1 : 2, postId: Math.ceil(n / 3), stars: n })),
    );
  });
  beforeEach(() => t.use({ tenant: true, limit: { rows: 3 } }));

  it('pages a find, and lets the rows be mapped', async () => {
    const result = await page({ pageNo: '2', pageSize: '5' }, async () => ids(await all()));
    expect(result).toEqual({ total: 23, pages: 5, pageNo: 2, pageSize: 5, list: [6, 7, 8, 9, 10] });
    expect(mapPage(result, String)).toEqual({ ...result, list: ['6', '7', '8', '9', '10'] });
    expect(t.sent[0]).toMatch(/LIMIT 6 OFFSET 5/);
  });

  it('pages the first list read, or the named one', async () => {
    const read = async () => {
      await Promise.all([posts().findOneBy({ id: 1 }), posts().count(), posts().exists(), posts().sum('score')]);
      await Promise.all([
        t.query('SELECT COUNT(*) FROM note'),
        t.query('SELECT id FROM note LIMIT 1'),
        posts().preload({ id: 1 }),
      ]);
      return [await t.repo(Note).find(), await all()];
    };
    expect(await page({ pageSize: 5 }, async () => (await read())[0])).toMatchObject({ total: 69 });
    expect(await page({ pageSize: 5 }, async () => ids((await read())[1]), { entity: Post })).toMatchObject({
      total: 23,
      list: range(5),
    });
    expect(await page({ pageSize: 5 }, () => posts().findAndCount())).toMatchObject({ total: 23, list: { length: 5 } });
    await expectRefusal(
      page({}, async () => [await posts().count()]),
      'NOTHING_PAGED',
    );
  });

  it.each([
    ['SELECT id FROM post ORDER BY score'],
    ['SELECT DISTINCT score FROM post'],
    ['SELECT score, title, COUNT(*) AS n FROM post GROUP BY score, title ORDER BY n'],
    ['SELECT score FROM post UNION SELECT stars FROM note WHERE stars < ?', [12]],
    ['SELECT score FROM post UNION ALL SELECT score FROM post ORDER BY 1 DESC'],
    ['SELECT p.id, n.id, n.stars FROM post p JOIN note n ON n.post_id = p.id WHERE p.id < 5'],
    ['SELECT * FROM post p LEFT JOIN note n ON n.post_id = p.id WHERE p.id < 5'],
    ['SELECT id FROM post WHERE id > ? ORDER BY ABS(score - ?), id', [2, 3]],
    ['SELECT id FROM post ORDER BY id DESC LIMIT 10 OFFSET 3'],
    ['SELECT id FROM post ORDER BY id DESC LIMIT ?;', [9]],
    ['WITH high AS (SELECT id, score FROM post WHERE score > 1) SELECT * FROM high ORDER BY score -- end'],
    ...(database.dialect === 'postgres'
      ? [['SELECT DISTINCT ON (score) score, id FROM post ORDER BY score, id DESC']]
      : [
          ['SELECT post_id, SUM(stars) AS s FROM note GROUP BY post_id HAVING s > 50'],
          ['SELECT id FROM post ORDER BY id LIMIT 2, 9'],
        ]),
    ...(database.dialect === 'sqlite'
      ? []
      : [
          ...(database.name === 'mysql' ? [] : [['SELECT id FROM post ORDER BY id DESC FETCH FIRST 9 ROWS ONLY']]),
          ['(SELECT id FROM post WHERE id < 10 LIMIT 9) ORDER BY id DESC'],
          ['SELECT id FROM post FOR UPDATE'],
        ]),
  ])('pages and counts %s', async (sql, parameters?) => {
    const paged = await everyPage(() => t.query(sql, parameters));
    t.guard.configure({ limit: false });
    const whole = await t.as(1, () => t.query(sql, parameters));
    expect(whole.length).toBeGreaterThan(4);
    expect(asSet(paged)).toEqual(asSet(whole));
    if (/ORDER BY .*\bid\b/.test(sql)) expect(paged).toEqual(whole);
  });

  it('sorts raw SQL by a listed field, within its own limit', async () => {
    const sorting = [{ sortBy: 'points', isAsc: false }, { sortable: { points: 'score' } }];
    const list = await everyPage(() => t.query('SELECT id, score FROM post ORDER BY ABS(id - ?)', [1]), ...sorting);
    expect(ids(list).slice(0, 5)).toEqual([6, 13, 20, 5, 12]);
    expect(ids(await everyPage(() => t.query('SELECT id, score FROM post ORDER BY id LIMIT 8'), ...sorting))).toEqual([
      6, 5, 4, 3, 2, 1, 8, 7,
    ]);
  });

  it('gives full pages of whole entities over a to-many join', async () => {
    for (const [read, expected, query, options] of [
      [() => posts().find({ relations: { notes: true } }), range(23)],
      [() => withNotes().orderBy('n.stars', 'DESC').getMany(), range(23).reverse()],
      [() => withNotes().orderBy('0 - p.id').getMany(), range(23).reverse()],
      [() => withNotes().orderBy('p.id', 'DESC').skip(2).take(6).getMany(), [21, 20, 19, 18, 17, 16]],
      [
        () => posts().find({ relations: { notes: true } }),
        range(23).reverse(),
        { sortBy: 'notes.stars', isAsc: false },
        { sortable: ['notes.stars'] },
      ],
    ]) {
      const list = await everyPage(read, query, options);
      expect(ids(list)).toEqual(expected);
      expect(list.filter((post) => post.notes.length !== 3)).toEqual([]);
    }
  });

  it('counts a grouped entity query', async () => {
    const read = () =>
      posts()
        .createQueryBuilder('p')
        .innerJoin('p.notes', 'n')
        .groupBy('p.id')
        .having('SUM(n.stars) > :min', { min: 100 })
        .getMany();
    expect(ids(await everyPage(read))).toEqual(range(12, (n) => n + 11));
  });

  it("sorts by sortBy, then defaultSort, then the query's order, with the key breaking ties", async () => {
    const read = async () => ids(await posts().find({ order: { id: 'DESC' } }));
    expect((await page({ pageSize: 4, sortBy: 'score', isAsc: 'false' }, read, { defaultSort: 'title' })).list).toEqual(
      [6, 13, 20, 5],
    );
    expect((await page({ pageSize: 4 }, read, { defaultSort: 'title' })).list).toEqual([5, 10, 15, 20]);
    expect((await page({ pageSize: 4 }, read)).list).toEqual([23, 22, 21, 20]);
  });

  it('counts only when it must', async () => {
    const counts = () => t.sent.filter((sql) => sql.includes('COUNT('));
    expect(await page({ pageNo: 3, pageSize: 10 }, all)).toMatchObject({ total: 23 });
    expect(await page({ pageSize: 22 }, all, { count: false })).toEqual({
      pageNo: 1,
      pageSize: 22,
      hasNext: true,
      list: expect.any(Array),
    });
    expect(await page({ pageSize: 23 }, all, { count: false })).toMatchObject({ hasNext: false });
    expect(counts()).toEqual([]);
    await page({}, () => t.query('SELECT id FROM post ORDER BY score'));
    expect(counts()).toEqual([expect.not.stringContaining('ORDER BY')]);
  });

  it.each([
    [{ pageNo: 0, pageSize: 9999 }, { maxSize: 6 }, { pageNo: 1, pageSize: 6, list: range(6) }],
    [{ pageNo: '', pageSize: ' ' }, {}, { pageNo: 1, pageSize: 20 }],
    [{ pageNo: 9 }, {}, { pageNo: 9, total: 23, list: [] }],
    [{ pageNo: '9'.repeat(30) }, {}, { total: 23, list: [] }],
    [{ pageNo: 9 }, { overflow: 'first' }, { pageNo: 1, total: 23, list: range(20) }],
    [{ pageNo: 9 }, { overflow: 'last' }, { pageNo: 2, total: 23, list: [21, 22, 23] }],
  ])('answers %j under %j', async (query, options, expected) => {
    expect(await page(query, async () => ids(await all()), options)).toMatchObject(expected);
  });

  it.each([
    { pageNo: 'x' },
    { pageNo: -1 },
    { pageSize: '1.5' },
    { pageSize: ['1', '2'] },
    { isAsc: 'maybe' },
    { sortBy: 'secret' },
    { sortBy: 'constructor' },
    { sortBy: 'id; DROP TABLE post' },
  ])('refuses %j by name', async (query) => {
    const error = await expectRefusal(page(query, all), 'INVALID_PAGE_QUERY', `"${Object.keys(query)[0]}"`);
    expect([error.statusCode, t.sent]).toEqual([400, []]);
  });

  it('needs a list of fields to sort raw SQL', () =>
    expectRefusal(
      page({ sortBy: 'id' }, () => t.query('SELECT id FROM post')),
      'INVALID_PAGE_QUERY',
    ));
});
