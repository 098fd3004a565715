import { DataGuardError } from 'nestjs-data-guard';
import { beforeAll, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { blog, Post } from '../../support/entities';
import { expectRefusal, ids, range, useDatabase } from '../../support/harness';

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

describe.each(databases)('what an interceptor is shown on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      'CREATE TABLE archive (id INT PRIMARY KEY, n INT)',
      'CREATE TABLE Ledger (id INT)',
      `INSERT INTO archive VALUES ${range(7, (id) => `(${id}, 0)`)}`,
    ],
  });
  const use = (...functions) => t.use({ interceptors: functions.map((intercept) => ({ intercept })) });
  const only = (dialect, cases) => (database.dialect === dialect ? cases : []);

  it.each([
    ['DROP TABLE archive', 'ddl', ['archive']],
    ['DROP TABLE IF EXISTS missing, archive', 'ddl', ['archive', 'missing']],
    ['ALTER TABLE archive ADD note INT', 'ddl', ['archive']],
    ['CREATE INDEX by_n ON archive (n)', 'ddl', ['archive']],
    ['CREATE TABLE fresh (id INT)', 'ddl', ['fresh']],
    ['MERGE INTO archive a USING (SELECT 1 AS id) s ON s.id = a.id WHEN MATCHED THEN DELETE', 'other', ['archive']],
    ['SELECT 1; DELETE FROM archive WHERE id = 1', 'delete', ['archive']],
    ['BEGIN; INSERT INTO archive VALUES (9, 0); DELETE FROM archive WHERE id = 1; COMMIT', 'delete', ['archive']],
    ['SELECT 1; DROP TABLE archive', 'ddl', ['archive']],
    ['SELECT 1; SELECT id FROM archive', 'select', ['archive']],
    ...only('postgres', [
      ['DELETE FROM public.ARCHIVE WHERE id = 1', 'delete', ['archive', 'ARCHIVE']],
      ['DELETE FROM "ARCHIVE" WHERE id = 1', 'delete', ['ARCHIVE']],
      ['DO $$ BEGIN DELETE FROM archive; END $$', 'other', ['archive']],
      ['COPY archive FROM STDIN', 'other', ['archive']],
      ['LOCK archive', 'other', ['archive']],
    ]),
    ...only('sqlite', [
      ['DELETE FROM ARCHIVE WHERE id = 1', 'delete', ['archive', 'ARCHIVE']],
      ['DROP TABLE [ledger]', 'ddl', ['Ledger', 'ledger']],
    ]),
    ...only('mariadb', [
      ['DELETE FROM ?? WHERE id = 1', 'delete', ['archive'], ['archive']],
      ['RENAME TABLE archive TO moved', 'ddl', ['archive']],
      ['/*! DELETE FROM archive */', 'other', ['archive']],
    ]),
  ])('for %s', async (sql, kind, tables, parameters = undefined) => {
    const seen = [];
    await use((query) => (seen.push(query), { rows: [] }));
    await t.dataSource.query(sql, parameters);
    expect(seen).toMatchObject([{ sql, kind, tables }]);
  });

  it.each([
    ['offset', { pageNo: 2, pageSize: 2 }, [3, 4]],
    ['cursor', { pageSize: 2 }, [1, 2]],
  ])('keeps a page by %s through a second next()', async (mode, request, expected) => {
    await use((_query, next) => next({ sql: 'SELECT id FROM archive WHERE nothing = 1' }).catch(() => next()));
    let later;
    const read = () => t.query('SELECT id FROM archive ORDER BY id');
    const page = await t.guard.paginate(
      request,
      async () => {
        const list = await read();
        later = await read();
        return list;
      },
      { mode },
    );
    expect([ids(page.list), later.length]).toEqual([expected, 7]);
  });

  it.each([
    [0, 7],
    [1, 3],
  ])('gives the total of the page that it returns, of two', async (chosen, total) => {
    await use(
      async (_query, next) => [await next(), await next({ sql: 'SELECT id FROM archive WHERE id < 4' })][chosen],
    );
    const page = await t.guard.paginate({ pageSize: 2 }, () => t.query('SELECT id FROM archive'));
    expect([ids(page.list), page.total]).toEqual([[1, 2], total]);
  });

  it.runIf(database.dialect === 'mariadb')('leaves the diagnostics of a connection alone', async () => {
    await use((_query, next) => next());
    const [{ n }] = await t.dataSource.transaction(async (manager) => {
      await manager.query('SELECT 1 / 0');
      await manager.query('GET DIAGNOSTICS @n = NUMBER');
      return manager.query('SELECT @n AS n');
    });
    expect(Number(n)).toBe(1);
  });

  it("keeps a write's count unless it is replaced", async () => {
    const update = () => t.dataSource.createQueryBuilder().update('archive').set({ n: 1 }).where('id < 4').execute();
    const counts = [];
    await use(
      async (_query, next) => {
        const { rows, affected } = await next();
        counts.push(affected);
        return { rows };
      },
      async (_query, next) => ({ rows: (await next()).rows }),
    );
    expect([(await update()).affected, counts]).toEqual([3, [3]]);
    await use(async (_query, next) => ({ ...(await next()), affected: 0 }));
    expect((await update()).affected).toBe(0);
  });
});
