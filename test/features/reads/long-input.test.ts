import { createHash } from 'node:crypto';
import { EntitySchema } from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, ids, range, useDatabase } from '../../support/harness';

const Essay = new EntitySchema({
  name: 'essay',
  columns: { id: { type: 'int', primary: true }, body: { type: 'text', nullable: true } },
});
const bodyOf = (id) => 'abbbcd'[id - 1].repeat(id === 5 ? 1 : 20_000);

describe.each(databases)('long paging input on $name', (database) => {
  const t = useDatabase(database, { entities: [Essay] });
  const reads = { entities: () => t.repo(Essay).find(), raw: () => t.query('SELECT id, body FROM essay') };
  const page = (query, read = reads.entities, more = {}) =>
    t.guard.paginate({ sortBy: 'body', pageSize: 1, ...query }, read, { mode: 'cursor', sortable: ['body'], ...more });
  beforeEach(async () => {
    await t.use();
    await t.empty('essay');
    await t.fill(
      Essay,
      range(6, (id) => ({ id, body: bodyOf(id) })),
    );
  });

  async function walk(query, read, between?) {
    const seen = [];
    for (let cursor; cursor !== null;) {
      const { list, nextCursor } = await page({ ...query, cursor }, read);
      expect((cursor = nextCursor)?.length ?? 0).toBeLessThanOrEqual(4096);
      seen.push(...ids(list));
      await between?.(seen.at(-1));
    }
    return seen;
  }

  it.each(Object.keys(reads))('gives cursors that fit in a URL, for %s', async (name) => {
    expect(await walk({}, reads[name])).toEqual(range(6));
    t.guard.configure({ pagination: { cursorSecret: 'a secret that is long enough' } });
    expect(await walk({ isAsc: false }, reads[name])).toEqual(range(6).reverse());
  });

  it('goes on when the last row of each page is deleted, and says so when the next is gone too', async () => {
    const { nextCursor: cursor } = await page({});
    expect(await walk({}, reads.entities, (id) => t.repo(Essay).delete(id))).toEqual(range(6));
    await expectRefusal(page({ cursor }), 'INVALID_CURSOR', /both changed/);
  });

  it('refuses a page whose rows are told apart by long values alone', () =>
    expectRefusal(
      page({ pageSize: 2 }, () => t.query('SELECT body FROM essay WHERE id IN (1, 2, 6)'), { key: ['body'] }),
      'NOT_PAGEABLE',
    ));

  it('opens a cursor that holds a long value whole', async () => {
    const payload = Buffer.from(JSON.stringify([bodyOf(2), 2])).toString('base64url');
    const checksum = createHash('sha256').update(`body+,id+\n${payload}`).digest('base64url').slice(0, 11);
    expect(ids((await page({ cursor: `v1.${payload}.${checksum}` })).list)).toEqual([3]);
  });

  it.each([
    ['pageNo', 100],
    ['pageSize', 100],
    ['sortBy', 2000],
    ['isAsc', 1000],
    ['cursor', 2 ** 20],
  ])('refuses a %s of more than %d characters, also as a list', async (name, most) => {
    for (const value of [' '.repeat(most + 1), Array(most + 2).fill('')])
      await expectRefusal(
        page({ [name]: value }),
        'INVALID_PAGE_QUERY',
        `"${name}" must be at most ${most} characters`,
      );
    expect((await page({ [name]: ' '.repeat(most) })).list).not.toEqual([]);
  });
});
