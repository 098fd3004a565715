import { mapPage, Paginate } from 'nestjs-data-guard';
import { beforeAll, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { blog, Post, Tag } from '../../support/entities';
import { expectRefusal, ids, range, under, useDatabase } from '../../support/harness';

describe.each(databases)('a page around a paged method, on $name', (database) => {
  const t = useDatabase(database, { entities: blog });
  const find = () => t.repo(Post).find();
  const list = (options?) => () => under(Paginate(options), find);
  const page = (query, read, options?) => t.as(1, () => t.guard.paginate(query, read, options));

  beforeAll(async () => {
    await t.use({ tenant: true });
    await t.fill(
      Post,
      range(6, (n) => ({ tenantId: n === 6 ? 2 : 1, score: 10 - n, title: `t${n % 2}` })),
    );
  });

  it.each([
    ['@Paginate()', list({ defaultSize: 4 })],
    ['two of them', () => under(Paginate(), list())],
    ['one by cursor', list({ mode: 'cursor' })],
    ['one without a count', list({ count: false })],
    ['one with a shape', list({ shape: ({ list: items }) => ({ items }) })],
    ['guard.paginate() without a query', () => t.guard.paginate(find)],
    ['a mapped page', async () => mapPage(await t.guard.paginate(find), ({ id }) => ({ id }))],
  ])("is the caller's, through %s", async (_name, read) => {
    expect(await page({ pageNo: 2, pageSize: 2 }, read)).toMatchObject({
      pageNo: 2,
      total: 5,
      list: [{ id: 3 }, { id: 4 }],
    });
  });

  it("follows the caller's cursor, and takes what the caller leaves open from the method", async () => {
    const read = list({ defaultSort: 'score', defaultSize: 3 });
    const first = await page({}, read, { mode: 'cursor' });
    const second = await page({ cursor: first.nextCursor }, read, { mode: 'cursor' });
    expect([ids(first.list), ids(second.list)]).toEqual([
      [5, 4, 3],
      [2, 1],
    ]);
    expect((await page({ pageSize: 9 }, list({ maxSize: 2 }), { maxSize: 4 })).pageSize).toBe(2);
  });

  it('sorts only by what both allow', async () => {
    const inner = list({ sortable: { id: 'id', points: 'score', title: 'title' }, defaultSort: '-title,id' });
    const sortedBy = async (sortBy, sortable) => ids((await page({ sortBy, pageSize: 2 }, inner, { sortable })).list);
    expect(await sortedBy('points', ['points'])).toEqual([5, 4]);
    expect(await sortedBy('best', { best: 'score' })).toEqual([5, 4]);
    expect(await sortedBy(undefined, ['id'])).toEqual([1, 3]);
    await expectRefusal(sortedBy('points', ['id']), 'INVALID_PAGE_QUERY');
    await expectRefusal(sortedBy('slug', ['slug']), 'INVALID_PAGE_QUERY');
    const ownQuery = () => t.guard.paginate({ sortBy: 'score' }, find, { sortable: ['score'] });
    await expectRefusal(page({}, ownQuery, { sortable: ['id'] }), 'INVALID_PAGE_QUERY');
  });

  it("is refused where the inner call cannot give the caller's page", async () => {
    await expectRefusal(
      page({ pageNo: 2 }, () => t.guard.paginate({ pageNo: 3 }, find)),
      'NOT_PAGEABLE',
    );
    const afterLookup = () => t.repo(Tag).find().then(list());
    await expectRefusal(page({ pageSize: 2 }, afterLookup), 'NOT_PAGEABLE', /name the entity/);
    await expectRefusal(
      page({ pageNo: 2 }, () => t.guard.paginate({}, find)),
      'NOT_PAGEABLE',
      /another page/,
    );
    await expectRefusal(
      page({}, () => t.guard.paginate(find, { mode: 'cursor' })),
      'NOT_PAGEABLE',
      /same mode/,
    );
  });

  it('leaves a paged list of another entity to itself', async () => {
    for (const [entity, sortBy] of [
      [undefined, 'id'],
      [Tag, 'score'],
    ]) {
      const read = () => under(Paginate({ entity }), () => t.repo(Tag).find()).then(find);
      expect(await page({ pageNo: 3, pageSize: 2, sortBy }, read, { entity: Post })).toMatchObject({
        total: 5,
        list: { length: 1 },
      });
    }
  });

  it("takes the caller's default sort by its public name", async () => {
    const options = { sortable: { id: 'id', points: 'score' }, defaultSort: 'points' };
    expect(ids((await page({ pageSize: 2 }, list({ sortable: ['id'] }), options)).list)).toEqual([5, 4]);
  });

  it("lets a method's options beat those of its class", async () => {
    @Paginate({ defaultSize: 1 })
    class Posts {
      @Paginate({ defaultSize: 2 }) list() {
        return find();
      }
    }
    expect(ids((await page({ pageNo: 2 }, () => new Posts().list())).list)).toEqual([3, 4]);
  });
});
