import { CacheQuery, DataGuard, DataScope } from 'nestjs-data-guard';
import { Column, Entity, In, PrimaryColumn, VersionColumn } from 'typeorm';
import { describe, expect, it, vi } from 'vitest';
import { databases } from '../../support/databases';
import { blog, Note, Post, Tag } from '../../support/entities';
import { expectRefusal, ids, metric, range, under, useDatabase } from '../../support/harness';
import { logged } from '../../support/logs';

@Entity('memo')
class Memo {
  @PrimaryColumn('int') id: number;
  @Column('int', { name: 'dept_id', nullable: true }) deptId: number;
  @Column('int', { name: 'created_by', nullable: true }) createdBy: number;
  @Column('varchar', { default: 'all' }) env: string;
  @VersionColumn({ type: 'int' }) version: number;
}

const EVERYTHING = {
  tenant: true,
  env: { current: 'pre' },
  foreignKeys: true,
  audit: true,
  limit: { rows: 2 },
  resultSize: { warnRows: 1, maxRows: 3 },
};

describe.each(databases)('observe on $name', (database) => {
  const t = useDatabase(database, { entities: [...blog, Memo] });
  async function start(options = {}) {
    await t.use({ ...EVERYTHING, observe: true, ...options });
    await t.empty('post_tag', 'note', 'post', 'tag', 'memo');
    await t.raw('INSERT INTO post (id, tenant_id) VALUES (101, 1), (102, 1), (103, 1), (104, 2)');
    await t.raw('INSERT INTO memo (id, dept_id, version) VALUES (1, 1, 1), (2, 2, 1)');
    t.sent.length = 0;
  }
  const found = () => t.guard.findings().map(({ code, table, count }) => `${code} ${table} ${count}`);

  it('sends statements as written, and warns that it does', async () => {
    await start();
    const statements = [
      'SELECT id FROM post',
      'UPDATE post SET score = 1',
      "INSERT INTO memo (id, env, version) VALUES (3, 'other', 1)",
      'INSERT INTO note (tenant_id, post_id) VALUES (2, 104)',
    ];
    for (const sql of statements) await t.as({ tenantId: 1, userId: 7 }, () => t.query(sql));
    expect(t.sent.filter((sql) => statements.some((each) => sql.includes(each.slice(0, 16))))).toEqual(statements);
    expect(await t.column('SELECT score FROM post')).toEqual([1, 1, 1, 1]);
    expect(await t.raw('SELECT env, created_by FROM memo WHERE id = 3')).toEqual([{ env: 'other', created_by: null }]);
    expect(found().sort()).toEqual([
      'ENV_VIOLATION memo 1',
      'FULL_TABLE_WRITE post 1',
      'LIMIT_EXCEEDED post 1',
      'RESULT_TOO_LARGE post 1',
      'TENANT_VIOLATION note 1',
    ]);
    expect(logged(/nothing observed is enforced: tenant, env, foreignKeys, audit, limit/)).toHaveLength(1);
    expect(t.guard.report()[0]).toMatchObject({
      observed: expect.arrayContaining(['tenant']),
      inherited: { length: 2 },
    });
  });

  it('groups by code, caller and table, logs each once and counts all', async () => {
    await start({ limit: false, resultSize: false });
    class Jobs {
      posts = () => t.repo(Post).find();
      async wipe() {
        await t.repo(Tag).createQueryBuilder().delete().execute();
      }
    }
    const before = await metric('data_guard_findings_total', { code: 'TENANT_MISSING' });
    for (let n = 0; n < 30; n++) expect(await new Jobs().posts()).toHaveLength(4);
    await new Jobs().wipe();
    const message = (text) =>
      expect.stringMatching(new RegExp(`${text}.* At Jobs\\.\\w+ \\(test/.*observe\\.test\\.ts:\\d+\\)\\.$`));
    expect(t.guard.findings()).toEqual([
      { code: 'TENANT_MISSING', caller: 'Jobs.posts', table: 'post', count: 30, message: message('has none') },
      { code: 'TENANT_MISSING', caller: 'Jobs.wipe', table: 'tag', count: 1, message: message('has none') },
      { code: 'FULL_TABLE_WRITE', caller: 'Jobs.wipe', table: 'tag', count: 1, message: message('every row') },
    ]);
    expect(logged(/let pass/)).toHaveLength(3);
    expect(await metric('data_guard_findings_total', { code: 'TENANT_MISSING' })).toBe(before + 31);
  });

  it('enforces the guards that it does not list', async () => {
    await start({ observe: ['limit', 'blockFullTableWrites'] });
    await expectRefusal(t.query('SELECT id FROM post'), 'TENANT_MISSING');
    expect(await t.as(1, () => t.repo(Post).find())).toHaveLength(3);
    await t.as(1, () => t.query('UPDATE post SET score = 1'));
    expect(await t.column('SELECT score FROM post ORDER BY id')).toEqual([1, 1, 1, null]);
    expect(found()).toEqual(['LIMIT_EXCEEDED post 1', 'FULL_TABLE_WRITE post 1']);
    t.guard.configure({ observe: false });
    expect(await t.as(1, () => t.repo(Post).find())).toHaveLength(2);
  });

  it('reports a read only if the limit would cut it', async () => {
    await start({ resultSize: false });
    await t.raw('INSERT INTO note (tenant_id, post_id) VALUES (1, 101), (1, 101), (1, 101)');
    await t.as(1, async () => {
      await t.repo(Post).find({ where: { id: 101 }, relations: { notes: true } });
      await t.repo(Post).findBy({ id: In([101, 102, 103]) });
      await t.repo(Post).find({ take: 4 });
      await t.repo(Post).createQueryBuilder().getOne();
      await t.repo(Post).createQueryBuilder().getRawOne();
      expect(found()).toEqual([]);
      expect(await t.repo(Post).find({ relations: { notes: true } })).toHaveLength(4);
    });
    expect(found()).toEqual(['LIMIT_EXCEEDED post 1']);
  });

  it("finds a key to another tenant's row, and writes it", async () => {
    await start();
    await t.as(1, async () => {
      await t.repo(Post).save({ tenantId: 1, notes: [{ tenantId: 1 }], tags: [{ tenantId: 1, name: 'own' }] });
      await t.dataSource.transaction((manager) => manager.insert(Note, { tenantId: 1, postId: 101 }));
      expect(found()).toEqual([]);
      await t.dataSource.transaction((manager) =>
        manager.insert(
          Note,
          range(2, (n) => ({ tenantId: 1, postId: 102 + n })),
        ),
      );
    });
    expect(found()).toEqual(['REFERENCE_VIOLATION note 1']);
    expect(await t.column('SELECT id FROM note WHERE post_id = 104')).toHaveLength(1);
  });

  it('leaves a write its own error, and its runner until it is sent', async () => {
    await start();
    const badKey = () =>
      t.dataSource
        .transaction((manager) => manager.insert(Note, { tenantId: 1, postId: 'abc' }))
        .catch(({ message }) => message);
    expect(await t.as(1, badKey)).toBe(await t.guard.unguarded('test', badKey));
    const runner = t.dataSource.createQueryRunner();
    await Promise.all([
      t.as(1, () => runner.query('INSERT INTO note (tenant_id, post_id) VALUES (1, 101)')),
      runner.release(),
    ]);
    expect(await t.column('SELECT post_id FROM note')).toEqual([101]);
  });

  it('finds a stale save, and makes it', async () => {
    await start();
    const [first, second] = [await t.repo(Memo).findOneBy({ id: 1 }), await t.repo(Memo).findOneBy({ id: 1 })];
    await t.repo(Memo).save(Object.assign(first, { deptId: 5 }));
    expect(found()).toEqual([]);
    await t.repo(Memo).save(Object.assign(second, { deptId: 6 }));
    expect([found(), await t.column('SELECT dept_id FROM memo WHERE id = 1')]).toEqual([
      ['OPTIMISTIC_LOCK_CONFLICT memo 1'],
      [6],
    ]);
  });

  it('sends what it cannot read, unless a scope needs it read', async () => {
    await start();
    const deep = `SELECT ${'('.repeat(260)}1${')'.repeat(260)} AS one FROM memo`;
    const unguarded = await t.raw(deep).catch((error) => error.name);
    expect(await t.query(deep).catch((error) => error.name)).toEqual(unguarded);
    expect(found()).toEqual(['SQL_TOO_COMPLEX  1']);
    await expectRefusal(
      t.as({ scopes: [] }, () => under(DataScope(), () => t.query(deep))),
      'SQL_TOO_COMPLEX',
    );
  });

  it('still scopes, pages and caches', async () => {
    await start();
    const memos = () => t.repo(Memo).find();
    expect(ids(await t.as({ deptId: 2, scopes: [{ type: 'dept' }] }, () => under(DataScope(), memos)))).toEqual([2]);
    await expectRefusal(under(DataScope(), memos), 'PRINCIPAL_MISSING');
    expect(await t.as(1, () => t.guard.paginate({ pageSize: 1 }, () => t.repo(Post).find()))).toMatchObject({
      total: 4,
      list: [{ id: 101 }],
    });
    await under(CacheQuery({ ttl: 60_000 }), memos);
    t.sent.length = 0;
    expect([ids(await under(CacheQuery({ ttl: 60_000 }), memos)), t.sent, found()]).toEqual([[1, 2], [], []]);
  });

  it("keeps a runner's statements in their order while it asks", async () => {
    await start();
    const runner = t.dataSource.createQueryRunner();
    await t.as(1, () =>
      Promise.all([
        runner.query('INSERT INTO note (id, tenant_id, post_id) VALUES (900, 1, 101)'),
        runner.query('UPDATE note SET stars = 5 WHERE id = 900'),
      ]),
    );
    await runner.release();
    expect(await t.column('SELECT stars FROM note')).toEqual([5]);
  });

  it('lists the tables that strict would stop on', async () => {
    await start({ env: false, strict: true });
    await t.guard.attach(t.dataSource);
    expect(t.guard.findings()).toMatchObject([{ code: 'INVALID_OPTION', caller: 'start-up', table: 'memo', count: 1 }]);
    await expectRefusal(t.use({ tenant: true, strict: true, observe: ['tenant'] }), 'INVALID_OPTION', /memo/);
  });
});

it('takes observe from a variable, and refuses a name that is no guard', () => {
  vi.stubEnv('DATA_GUARD_OBSERVE', 'limit, lint');
  new DataGuard();
  vi.unstubAllEnvs();
  expect(logged(/is enforced: limit\./)).toHaveLength(1);
  expect(() => new DataGuard({ observe: ['tenants'] })).toThrow(/observe has a bad value.*tenant, env/);
});
