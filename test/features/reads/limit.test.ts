import { NoDefaultLimit } from 'nestjs-data-guard';
import { beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { blog, Note, Post } from '../../support/entities';
import { expectRefusal, ids, metric, range, under, useDatabase } from '../../support/harness';
import { logged } from '../../support/logs';

describe.each(databases)('the default limit on $name', (database) => {
  const t = useDatabase(database, { entities: blog });
  const posts = () => t.repo(Post);
  const withNotes = () => posts().createQueryBuilder('p').leftJoinAndSelect('p.notes', 'n');

  beforeAll(async () => {
    await t.use();
    await t.fill(
      Post,
      range(12, (n) => ({ tenantId: 1, score: n })),
    );
    await t.fill(
      Note,
      range(96, (n) => ({ postId: Math.ceil(n / 8), stars: n })),
    );
  });
  beforeEach(() => t.use({ limit: { rows: 5 } }));

  it.each([
    'SELECT id FROM post',
    'SELECT id AS max_count FROM post -- LIMIT 1',
    'SELECT id FROM note WHERE post_id IN (SELECT id FROM (SELECT id FROM post LIMIT 3) few)',
    'SELECT id FROM post UNION ALL SELECT id FROM note ORDER BY 1;',
    'WITH few AS (SELECT id FROM post LIMIT 9) SELECT * FROM few',
    'SELECT post_id, COUNT(*) FROM note GROUP BY post_id',
    'SELECT COUNT(*) OVER () FROM post',
    'SELECT (SELECT COUNT(*) FROM note) AS n FROM post',
    ...(database.dialect === 'sqlite'
      ? ['SELECT MAX(id, 3) FROM post']
      : ['SELECT id FROM post FOR UPDATE', '(SELECT id FROM post)']),
    ...(database.dialect === 'sqlite' || database.name === 'mysql'
      ? []
      : ['SELECT id FROM post ORDER BY id OFFSET 2 ROWS']),
  ])('cuts %s', async (sql) => {
    expect(await t.query(sql)).toHaveLength(5);
    expect(t.sent.at(-1)).toMatch(/(LIMIT|FIRST) 6\b/);
  });

  it('leaves alone a limit of its own, and a single-row aggregate', async () => {
    expect(await t.query('SELECT id FROM post LIMIT 9')).toHaveLength(9);
    expect(await posts().find({ take: 9 })).toHaveLength(9);
    expect(t.guard.explain('SELECT COALESCE(SUM(score), 0) FROM post').guards).toEqual([]);
  });

  it('logs and counts a cut, and only a cut', async () => {
    const before = await metric('data_guard_cuts_total');
    await t.query('SELECT id FROM post WHERE id <= 5');
    await posts().createQueryBuilder().getOne();
    await posts().createQueryBuilder().getRawOne();
    expect(logged(/cut/)).toEqual([]);
    expect(await posts().createQueryBuilder().getRawMany()).toHaveLength(5);
    expect(await posts().find()).toHaveLength(5);
    expect(logged(/"post" by limit\.test\.ts was cut to 5/)).toHaveLength(2);
    expect(await metric('data_guard_cuts_total')).toBe(before + 2);
  });

  it('throws on request', async () => {
    t.guard.configure({ limit: { onExceed: 'throw' } });
    for (const read of [() => t.query('SELECT id FROM post'), () => posts().find(), () => withNotes().getMany()]) {
      await expectRefusal(read(), 'LIMIT_EXCEEDED');
    }
    expect(await withNotes().where('p.id <= 5').getMany()).toHaveLength(5);
  });

  it.each([
    ['p.id', 'ASC', [1, 2, 3, 4, 5]],
    ['n.stars', 'DESC', [12, 11, 10, 9, 8]],
    ['ABS(p.score - 6) * 10 + p.id', 'ASC', [6, 5, 7, 4, 8]],
    ['distance', 'ASC', [12, 11, 10, 9, 8]],
  ])('returns whole entities when ordered by %s', async (term, direction, expected) => {
    const found = await withNotes().addSelect('100 - n.stars', 'distance').orderBy(term, direction).getMany();
    expect(ids(found)).toEqual(expected);
    expect(found.map((post) => post.notes.length)).toEqual([8, 8, 8, 8, 8]);
  });

  it('skips by entities', async () => {
    expect(ids(await posts().find({ skip: 2, order: { id: 'ASC' } }))).toEqual([3, 4, 5, 6, 7]);
    expect(ids(await posts().find({ skip: 2, order: { id: 'ASC' }, relations: { notes: true } }))).toEqual([
      3, 4, 5, 6, 7,
    ]);
    expect(ids(await t.repo(Note).find({ skip: 2, order: { id: 'ASC' }, relations: { post: true } }))).toEqual([
      3, 4, 5, 6, 7,
    ]);
  });

  it('gives findAndCount the true total', async () => {
    for (const relations of [undefined, { notes: true }]) {
      const [list, total] = await posts().findAndCount({ relations });
      expect([list.length, total]).toEqual([5, 12]);
    }
  });

  it('loads whole relations, however they are loaded', async () => {
    const post = await posts().findOne({ where: { id: 1 }, relations: { notes: true } });
    const [byQuery] = await posts().find({
      where: { id: 1 },
      relations: { notes: true },
      relationLoadStrategy: 'query',
    });
    const [byId] = await posts().find({ where: { id: 1 }, loadRelationIds: { relations: ['notes'] } });
    const loaded = await posts().createQueryBuilder().relation('notes').of(1).loadMany();
    const first = await withNotes().orderBy('p.id').getOne();
    expect(
      [post.notes, byQuery.notes, byId.notes, await post.lazyNotes, loaded, first.notes].map((notes) => notes.length),
    ).toEqual([8, 8, 8, 8, 8, 8]);
  });

  it('leaves a builder as it was', async () => {
    const builder = withNotes().orderBy('p.id');
    const sql = builder.getSql();
    const [first, second] = await Promise.all([builder.getMany(), builder.clone().getMany()]);
    expect([first.length, second.length, builder.getSql()]).toEqual([5, 5, sql]);
  });

  it('is lifted by @NoDefaultLimit, nested, and changes at run time', async () => {
    const count = async () => (await posts().find()).length;
    expect(await under(NoDefaultLimit(), async () => [await under(NoDefaultLimit(), count), await count()])).toEqual([
      12, 12,
    ]);
    expect(await count()).toBe(5);
    t.guard.configure({ limit: false });
    expect(await count()).toBe(12);
    t.guard.configure({ limit: { rows: 7 } });
    expect(await t.query('SELECT id FROM post')).toHaveLength(7);
  });

  // On TypeORM 0.3.20 this can take minutes.
  it('saves 5,000 existing entities without inserting them again', { timeout: 600_000 }, async () => {
    await t.use();
    await t.fill(
      Note,
      range(5000, () => ({ tenantId: 9 })),
    );
    const notes = await under(NoDefaultLimit(), () => t.repo(Note).findBy({ tenantId: 9 }));
    notes[4999].stars = -1;
    await t.repo(Note).save(notes);
    expect([await t.repo(Note).countBy({ tenantId: 9 }), await t.repo(Note).countBy({ stars: -1 })]).toEqual([5000, 1]);
  });
});
