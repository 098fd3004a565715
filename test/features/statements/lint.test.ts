import { SkipLint } from 'nestjs-data-guard';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { blog, Post } from '../../support/entities';
import { expectRefusal, under, useDatabase } from '../../support/harness';
import { logged } from '../../support/logs';

describe.each(databases)('the lint on $name', (database) => {
  const t = useDatabase(database, { entities: blog, schema: ['CREATE INDEX by_score ON post (tenant_id, score)'] });
  const query = (sql, parameters?) => t.as(1, () => t.query(sql, parameters));
  beforeEach(() => t.use({ tenant: true, lint: { mode: 'throw' } }));

  it.each([
    ['noWhere', 'SELECT id FROM post'],
    ['or', 'SELECT id FROM post WHERE id > 0 AND (id < 9 AND (id = 1 OR id = 2))'],
    ['notEqual', 'SELECT id FROM post WHERE id > 0 AND id != 1'],
    ['notIn', 'DELETE FROM post WHERE id > 0 AND id NOT IN (1, 2)'],
    ['notIn', 'SELECT id FROM post WHERE NOT (id IN (1, 2))'],
    ['functionOnColumn', "SELECT id FROM post WHERE id > 0 AND 'a' = LOWER(slug)"],
    ['leadingWildcard', "SELECT id FROM post WHERE slug LIKE '%a'"],
    ['leadingWildcard', 'SELECT id FROM post WHERE slug LIKE ?', ['_a']],
    ['subquery', 'SELECT id FROM post WHERE id IN (SELECT post_id FROM note WHERE id = 1)'],
    ['unindexed', "SELECT id FROM post WHERE title = 'a'"],
    ['unindexed', 'SELECT p.id FROM post p JOIN note n ON n.stars = p.id WHERE p.id = 1'],
  ])('finds %s in %s, unless that rule is off', async (rule, sql, parameters?) => {
    await expectRefusal(query(sql, parameters), 'LINT_VIOLATION', new RegExp(`${rule}: `));
    await under(SkipLint(), () => query(sql, parameters));
    t.guard.configure({ lint: { [rule]: false } });
    await query(sql, parameters);
  });

  it.each([
    ['SELECT id FROM post WHERE slug LIKE ?', ['a%']],
    ["SELECT LOWER(title) FROM post WHERE slug = LOWER('A or b <> c')"],
    ['SELECT id FROM post WHERE score = 1'],
    ['SELECT n.id FROM note n JOIN post p ON p.id = n.post_id WHERE n.id = 1'],
  ])('passes %s', async (sql, parameters?) => expect(await query(sql, parameters)).toEqual([]));

  it('counts only the columns that isolation really adds', async () => {
    t.guard.configure({ tenant: false });
    await expectRefusal(query('SELECT id FROM post WHERE score = 1'), 'LINT_VIOLATION', /post: score/);
  });

  it('warns once for each shape, and is off by default', async () => {
    await t.use({ tenant: true });
    await query('SELECT id FROM post');
    t.guard.configure({ lint: true });
    for (const list of ['1', '2', '3, 4']) await query(`SELECT id FROM post WHERE id NOT IN (${list})`);
    expect(logged(/fails the lint/)).toHaveLength(1);
  });

  it("judges neither TypeORM's own queries nor those of paging", () =>
    t.as(1, async () => {
      const saved = await t.repo(Post).save([{ score: 5, notes: [{}] }, { score: 5 }]);
      await t.repo(Post).save(saved.map((post) => ({ ...post, title: 'x' })));
      const page = await t.guard.paginate({ pageSize: 1 }, () =>
        t.repo(Post).find({ where: { score: 5 }, relations: { tags: true } }),
      );
      expect(page.total).toBe(2);
      await expectRefusal(
        t.guard.paginate({}, () => t.repo(Post).findBy({ title: 'x' })),
        'LINT_VIOLATION',
      );
    }));
});
