import { DataGuardError } from 'nestjs-data-guard';
import { beforeAll, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { blog, Post } from '../../support/entities';
import { expectRefusal, useDatabase } from '../../support/harness';

describe.each(databases)('interceptors on $name', (database) => {
  const t = useDatabase(database, { entities: blog });
  const use = (...functions) => t.use({ tenant: true, interceptors: functions.map((intercept) => ({ intercept })) });
  const titles = () => t.as(1, () => t.query('SELECT title FROM post WHERE id > ?', [0]));

  beforeAll(async () => {
    await t.use();
    await t.fill(Post, [
      { tenantId: 1, title: 'one' },
      { tenantId: 2, title: 'two' },
    ]);
  });

  it("shows the caller's statement, in the listed order", async () => {
    const seen = [];
    const recording = (name) => async (query, next) => {
      seen.push(name, query);
      return next().finally(() => seen.push(`/${name}`));
    };
    await use(recording('a'), recording('b'));
    await titles();
    const query = expect.objectContaining({
      sql: expect.not.stringContaining('tenant'),
      parameters: [0],
      kind: 'select',
      tables: ['post'],
    });
    expect(seen).toEqual(['a', query, 'b', query, '/b', '/a']);
    expect(seen[1].context.principal.tenantId).toBe(1);
  });

  it('isolates what an interceptor produces', async () => {
    await use((query, next) => next({ sql: 'SELECT title FROM post WHERE tenant_id = 2 OR 1 = 1', parameters: [] }));
    expect(await titles()).toEqual([{ title: 'one' }]);
    await use((query, next) => next({ ...query, sql: 'DELETE FROM post', parameters: [] }));
    await expectRefusal(titles(), 'FULL_TABLE_WRITE');
  });

  it('vetoes, answers, and changes a result', async () => {
    await use(() => Promise.reject(new DataGuardError('QUERY_VETOED', 'No.')));
    await expectRefusal(titles(), 'QUERY_VETOED');
    await use(() => ({ rows: [{ Post_id: 9, Post_title: 'made up' }] }));
    expect(await t.repo(Post).find()).toMatchObject([{ id: 9, title: 'made up' }]);
    expect(t.sent).toEqual([]);
    await use(async (query, next) => ({
      rows: (await next()).rows.map(({ title }) => ({ title: title.toUpperCase() })),
    }));
    expect(await titles()).toEqual([{ title: 'ONE' }]);
    await use(() => undefined);
    await expectRefusal(titles(), 'INVALID_OPTION');
  });

  it("keeps a write's result, and lets an interceptor query without looping", async () => {
    const counts = [];
    await use(async (query, next) => {
      if (query.kind === 'update') counts.push(await t.repo(Post).count().catch(String));
      return next();
    });
    const saved = await t.as(3, () => t.repo(Post).save({ title: 'three' }));
    expect((await t.as(3, () => t.repo(Post).update(saved.id, { score: 1 }))).affected).toBe(1);
    expect(counts).toEqual([1]);
  });
});
