import { DataScope, SkipEnvRule, SkipTenant } from 'nestjs-data-guard';
import { EntitySchema } from 'typeorm';
import { beforeEach, describe, expect, it, vi } from 'vitest';
import { databases } from '../../support/databases';
import { metric, under, useDatabase } from '../../support/harness';

const int = { type: 'int', nullable: true } as const;
const Doc = new EntitySchema({
  name: 'doc',
  columns: {
    id: { type: 'int', primary: true },
    dept_id: int,
    created_by: int,
    updated_by: int,
    created_at: { type: 'bigint', nullable: true },
  },
});

describe.each(databases)('an access log on $name', (database) => {
  const t = useDatabase(database, {
    entities: [Doc],
    synchronize: false,
    schema: [
      'CREATE TABLE doc (id INT PRIMARY KEY, tenant_id INT, dept_id INT, created_by INT, updated_by INT, created_at BIGINT)',
      'CREATE TABLE page (id INT, doc_id INT, env VARCHAR(9), FOREIGN KEY (doc_id) REFERENCES doc (id))',
      'CREATE TABLE kind (id INT)',
    ],
  });
  const events = [];
  const heard = (type) => events.filter((event) => event.type === type);

  beforeEach(async () => {
    await t.use({ tenant: true, env: { current: 'prod' }, foreignKeys: true, onEvent: (event) => events.push(event) });
    await t.empty('page', 'doc');
    await t.raw('INSERT INTO doc VALUES (1, 1, 1, 7, 7, 100), (2, 1, 1, 7, 7, 100), (3, 2, 1, 8, 8, 100)');
    events.length = 0;
  });

  it('names the tables of a bypass, and not those beside them', async () => {
    const join = () => t.query('SELECT d.id FROM doc d, page p, kind k');
    await t.as(1, () => under([SkipTenant(), SkipEnvRule()], join));
    const before = await metric('data_guard_bypasses_total');
    await t.guard.unguarded('repair', join);
    expect(heard('bypass').map(({ kind, tables, reason }) => [kind, tables, reason])).toEqual([
      ['skip_tenant', ['doc', 'page'], undefined],
      ['skip_env', ['page'], undefined],
      ['unguarded', [], 'repair'],
      ['unguarded_statement', ['doc', 'page', 'kind'], 'repair'],
    ]);
    expect((await metric('data_guard_bypasses_total')) - before).toBe(1);
  });

  describe.skipIf(database.dialect === 'sqlite')('of streams', () => {
    async function streamed(sql, read) {
      const runner = t.dataSource.createQueryRunner();
      await t.as(1, async () => read(await runner.stream(sql))).finally(() => runner.release());
    }

    it('tells of each once, with its rows and its principal', async () => {
      await streamed('SELECT id FROM doc', (rows) => rows.toArray());
      expect(heard('statement')).toMatchObject([
        { streamed: true, tables: ['doc'], rows: 2, failed: false, context: { principal: { tenantId: 1 } } },
      ]);
    });

    it('tells of one that is given up', async () => {
      await streamed('SELECT id FROM doc', async (rows) => {
        for await (const row of rows) if (row) break;
      });
      await vi.waitFor(() => expect(heard('statement')).toMatchObject([{ streamed: true, failed: false }]));
    });

    it.skipIf(!database.isServer)('tells of one that fails', async () => {
      await expect(streamed('SELECT missing FROM doc', (rows) => rows.toArray())).rejects.toThrow(/missing/);
      expect(heard('statement')).toMatchObject([{ streamed: true, rows: 0, failed: true }]);
    });
  });

  it.each([
    [true, [7, 100]],
    [false, [99, 1]],
  ])('lets no PATCH rewrite who made a row, and when, if keepCreated is %s', async (keepCreated, expected) => {
    await t.use({ tenant: true, audit: { keepCreated }, dataScope: { ownerColumn: 'created_by' } });
    const body = { dept_id: 2, created_by: 99, created_at: 1 };
    const scopes = [{ type: 'custom', deptIds: [1, 2] }, { type: 'self' }];
    const patch = (work) => t.as({ tenantId: 1, userId: 5, scopes }, () => under(DataScope(), work));
    await patch(() => t.repo(Doc).update(1, body));
    const saved = await patch(() => t.repo(Doc).save({ id: 2, ...body }));
    const rows = await t.raw('SELECT * FROM doc WHERE tenant_id = 1 AND dept_id = 2 AND updated_by = 5');
    expect([...rows, saved].map((row) => [row.created_by, Number(row.created_at)])).toEqual([
      expected,
      expected,
      expected,
    ]);
  });
});
