import { SkipLint, SkipTenant } from 'nestjs-data-guard';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { databases } from '../../support/databases';
import { blog, Post } from '../../support/entities';
import { expectRefusal, metric, range, under, useDatabase } from '../../support/harness';
import { logged } from '../../support/logs';

describe.each(databases)('onEvent on $name', (database) => {
  const t = useDatabase(database, { entities: blog, schema: ['CREATE TABLE journal (code TEXT, tenant_id INT)'] });
  const titles = () => t.as(1, () => t.query('SELECT title FROM post'));
  async function listen(options = {}) {
    const events = [];
    await t.use({ tenant: true, onEvent: (event) => events.push(event), ...options });
    return (type) => events.filter((event) => event.type === type);
  }

  beforeAll(async () => {
    await t.use();
    await t.fill(
      Post,
      range(4, (n) => ({ tenantId: n === 4 ? 2 : 1, title: 'abc' })),
    );
  });

  it.each([true, false])('tells of each statement and its caller, with resultSize %s', async (resultSize) => {
    const heard = await listen({ resultSize, metrics: false });
    await under(SkipLint(), titles);
    await expect(t.as(2, () => t.query('SELECT missing FROM post'))).rejects.toThrow(/missing/);
    expect(heard('statement')).toMatchObject([
      {
        sql: expect.stringContaining('tenant_id'),
        tables: ['post'],
        rows: 3,
        bytes: 9,
        failed: false,
        milliseconds: expect.any(Number),
        context: { caller: 'Service.method', principal: { tenantId: 1 } },
      },
      { rows: 0, failed: true, context: { caller: 'unknown', principal: { tenantId: 2 } } },
    ]);
  });

  it('tells of each refusal once, from whichever layer', async () => {
    const heard = await listen({ interceptors: [{ intercept: (_query, next) => next() }], resultSize: { maxRows: 2 } });
    await expectRefusal(t.repo(Post).find(), 'TENANT_MISSING');
    await expectRefusal(t.repo(Post).save({ title: 'new' }), 'TENANT_MISSING');
    await expectRefusal(titles(), 'RESULT_TOO_LARGE');
    await expectRefusal(t.guard.paginate({ sortBy: 'nothing' }, titles), 'INVALID_PAGE_QUERY');
    expect(heard('refusal').map(({ code }) => code)).toEqual([
      'TENANT_MISSING',
      'TENANT_MISSING',
      'RESULT_TOO_LARGE',
      'INVALID_PAGE_QUERY',
    ]);
  });

  it('tells of a refusal that an interceptor catches', async () => {
    const heard = await listen({ interceptors: [{ intercept: (_query, next) => next().catch(() => ({ rows: [] })) }] });
    expect(await t.repo(Post).find()).toEqual([]);
    expect(heard('refusal').map(({ code }) => code)).toEqual(['TENANT_MISSING']);
  });

  it('tells of cuts, bypasses and findings', async () => {
    const heard = await listen({ limit: { rows: 2 }, lint: true, resultSize: { warnRows: 1 } });
    await titles();
    await under([SkipTenant(), SkipLint()], () => t.repo(Post).count());
    await t.guard.unguarded('repair', () => t.query('SELECT 1'));
    expect(heard('cut')).toMatchObject([{ tables: ['post'], rows: 2 }]);
    expect(heard('bypass')).toMatchObject([{ kind: 'skip_tenant' }, { kind: 'unguarded', reason: 'repair' }]);
    expect(heard('finding').map(({ code }) => code)).toEqual(['LINT_VIOLATION', 'RESULT_TOO_LARGE']);
    expect(logged(/fails the lint|is large|was cut/)).toEqual(
      [...heard('finding'), ...heard('cut')].map(({ message, place }) =>
        expect.stringContaining(`${message} At ${place}.`),
      ),
    );
  });

  it.each([
    ['throws', () => JSON.parse('{')],
    ['rejects', () => Promise.reject(new Error('broken'))],
    ['rejects with what has no text', () => Promise.reject(Object.create(null))],
  ])('answers, counts and logs once although the callback %s', async (_how, onEvent) => {
    await t.use({ tenant: true, onEvent });
    const before = await metric('sql_query_stats_count');
    expect([(await titles()).length, (await titles()).length]).toEqual([3, 3]);
    await expectRefusal(t.repo(Post).find(), 'TENANT_MISSING');
    expect((await metric('sql_query_stats_count')) - before).toBe(2);
    expect(logged(/onEvent has failed/)).toHaveLength(1);
  });

  it("guards the callback's own queries, which neither call it again nor take the caller's page", async () => {
    const reads = [];
    const onEvent = vi.fn(({ type }) =>
      reads.push(
        t.query('INSERT INTO journal (code) VALUES (?)', [type]).then(() => t.query('SELECT title FROM post')),
      ),
    );
    await t.use({ tenant: true, onEvent });
    const page = await t.as(1, () => t.guard.paginate({ pageSize: 2 }, () => t.repo(Post).find(), { count: false }));
    expect([page.list.length, (await reads[0]).length, onEvent.mock.calls.length]).toEqual([2, 3, 1]);
    t.guard.configure({ onEvent: () => {} });
    expect(await t.raw('SELECT * FROM journal')).toEqual([{ code: 'statement', tenant_id: 1 }]);
  });

  it.each([
    ['unguarded()', () => t.guard.unguarded('outer', () => t.guard.unguarded('inner', () => 0))],
    ['@SkipTenant()', () => under(SkipTenant(), () => t.repo(Post).count())],
  ])('does not lend the callback what %s lifts', async (_name, work) => {
    const reads = [];
    await t.use({ tenant: true, onEvent: () => void reads.push(t.query('SELECT title FROM post')) });
    await t.as(1, work);
    expect((await Promise.all(reads)).map((rows) => rows.length)).toEqual([3, 3]);
  });

  it('gives the callback a principal that it may redact', async () => {
    await t.use({ tenant: true, onEvent: ({ context }) => (context.principal.tenantId = 2) });
    const count = () => t.repo(Post).count();
    expect(await t.as(1, async () => [await count(), await count()])).toEqual([3, 3]);
  });

  it.each([
    ['guarded', (work) => work()],
    ['unguarded', (work) => t.guard.unguarded('journal', work)],
  ])("leaves a new entity its own id although the callback's %s INSERT follows at once", async (title, around) => {
    const writes = [];
    const note = () => t.query("INSERT INTO journal (code, tenant_id) VALUES ('seen', 3)");
    await t.use({ tenant: true, onEvent: () => void writes.push(around(note)) });
    const { id } = await t.as(3, () => t.repo(Post).save({ title }));
    await Promise.all(writes);
    t.guard.configure({ onEvent: () => {} });
    expect(await t.column(`SELECT id FROM post WHERE title = '${title}'`)).toEqual([id]);
    await t.empty('journal');
  });
});
