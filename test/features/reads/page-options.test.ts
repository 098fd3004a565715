import { beforeAll, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { blog, Note, Post } from '../../support/entities';
import { expectRefusal, ids, range, useDatabase } from '../../support/harness';

describe.each(databases)('sorts of several fields, and estimates, on $name', (database) => {
  const t = useDatabase(database, { entities: blog, poolSize: 1 });
  beforeAll(async () => {
    await t.use({ tenant: true });
    await t.fill(
      Post,
      range(24, (n) => ({ tenantId: n > 20 ? 2 : 1, title: 'abc'[n % 3], score: n % 5 ? n % 4 : null })),
    );
    await t.fill(
      Note,
      range(30, (n) => ({ tenantId: 1, postId: 1 + (n % 12) })),
    );
  });
  const page = (query, read, options?) => t.as(1, () => t.guard.paginate(query, read, options));
  const reads = {
    entities: () => t.repo(Post).find(),
    collections: () => t.repo(Post).find({ relations: { notes: true } }),
    raw: () => t.query('SELECT id, title, score FROM post ORDER BY id DESC'),
    'raw with a limit': () => t.query('SELECT id, title, score FROM post ORDER BY id LIMIT 50'),
  };
  const sortable = ['id', 'title', 'score'];

  describe.each(['offset', 'cursor'])('by %s', (mode) => {
    it.each(Object.keys(reads))('pages %s as the database orders them', async (name) => {
      for (const [query, defaultSort, order] of [
        [{ sortBy: 'title, -score, id' }, undefined, 'title, score DESC, id'],
        [{ sortBy: ['score', 'title', 'score', 'id:asc'], isAsc: false }, 'id', 'score DESC, title DESC, id'],
        [{}, [{ sortBy: 'title', isAsc: false }, 'score,-id'], 'title DESC, score, id DESC'],
      ]) {
        const all = [];
        for (let pageNo = 1, cursor; pageNo <= 7; pageNo++) {
          const { list, nextCursor } = await page({ ...query, pageNo, cursor, pageSize: 3 }, reads[name], {
            mode,
            sortable,
            defaultSort,
          });
          all.push(...ids(list));
          cursor = nextCursor;
        }
        expect(all).toEqual(await t.column(`SELECT id FROM post WHERE tenant_id = 1 ORDER BY ${order}`));
      }
    });
  });

  it.each([
    { sortBy: 'title,secret' },
    { sortBy: 'title,' },
    { sortBy: '--id' },
    { sortBy: [{}] },
    { isAsc: 'true,false', sortBy: 'id' },
  ])('refuses %j by name', (query) =>
    expectRefusal(page(query, reads.entities), 'INVALID_PAGE_QUERY', `"${Object.keys(query)[0]}"`),
  );

  it.each(['entities', 'raw'])(
    'takes the total of %s from the application, which may query on a pool of one',
    async (name) => {
      const totalOf = async (query, total) => (await page({ pageSize: 6, ...query }, reads[name], { total })).total;
      t.sent.length = 0;
      expect([await totalOf({}, () => '1234.4'), t.sent.filter((sql) => /COUNT\(/.test(sql))]).toEqual([1234, []]);
      expect(await totalOf({}, async () => (await t.repo(Note).find()).length)).toBe(30);
      expect(await totalOf({}, async ({ count, principal }) => (await count()) + principal.tenantId)).toBe(21);
      // What the pages show overrules it.
      expect([await totalOf({ pageNo: 2 }, () => -1), await totalOf({ pageNo: 4 }, () => 1000)]).toEqual([13, 20]);
      for (const bad of [undefined, null, 'many', NaN])
        await expectRefusal(
          totalOf({}, () => bad),
          'INVALID_OPTION',
          /total/,
        );
    },
  );
});
