import { DataGuard, DataScope, ReadOnly } from 'nestjs-data-guard';
import { DataSource } from 'typeorm';
import { beforeEach, describe, expect, it, vi } from 'vitest';
import { databases, describeOn, named, servers } from '../../support/databases';
import { expectRefusal, ids, range, sorted, under, useDatabase } from '../../support/harness';
import { loosely, tableOf } from './schema';

const summary = (problems) => problems.map(({ table, code, count }) => `${table} ${code} ${count}`);

describe.each(databases)('guard.check() on $name', (database) => {
  const t = useDatabase(database, {
    poolSize: 1,
    schema: [
      tableOf('country', []),
      tableOf('role', ['tenant_id INT']),
      tableOf('person', ['tenant_id INT', 'secret VARCHAR(9)'], { role_id: 'role', country_id: 'country' }),
      tableOf('invoice', ['tenant_id VARCHAR(9)'], { person_id: 'person', created_by: 'person', copy_of: 'invoice' }),
      tableOf('line', [], { invoice_id: 'invoice' }),
      tableOf('note', [], { line_id: 'line' }),
      'CREATE TABLE holder (person_id INT, role_id INT, FOREIGN KEY (person_id) REFERENCES person (id), ' +
        'FOREIGN KEY (role_id) REFERENCES role (id))',
      'CREATE VIEW people AS SELECT id, tenant_id FROM person',
    ],
  });
  const options = {
    tenant: { sharedRows: { tables: ['role'] } },
    foreignKeys: true,
    audit: { createdBy: 'created_by' },
  };
  const insert = (...rows) =>
    loosely(
      t,
      database,
      rows.map((each) => `INSERT INTO ${each}`),
    );
  const spoil = () =>
    insert(
      "person (id, tenant_id, role_id, secret) VALUES (3, NULL, 3, 'x'), (4, 1, 3, 'x')",
      "invoice (id, tenant_id, person_id, copy_of) VALUES (3, '1', 2, NULL), (4, '1', 2, 2), (5, '', NULL, NULL), (6, '1', 3, NULL)",
      'line (id, invoice_id) VALUES (3, 99), (4, NULL), (5, 5)',
      'note (id, line_id) VALUES (3, 3), (4, 99)',
      'holder VALUES (1, 3), (99, 3), (3, 1)',
    );
  const SPOILT = [
    'holder ORPHAN_ROW 1',
    'holder CROSS_TENANT_REFERENCE 1',
    'holder ROW_WITHOUT_TENANT 1',
    'invoice CROSS_TENANT_REFERENCE 2',
    'invoice ROW_WITHOUT_TENANT 1',
    'line ORPHAN_ROW 2',
    'line ROW_WITHOUT_TENANT 1',
    'note ORPHAN_ROW 1',
    'note ROW_WITHOUT_TENANT 1',
    'person CROSS_TENANT_REFERENCE 1',
    'person ROW_WITHOUT_TENANT 1',
  ];

  beforeEach(async () => {
    await t.use(options);
    await loosely(
      t,
      database,
      ['holder', 'note', 'line', 'invoice', 'person', 'role', 'country'].map((name) => `DELETE FROM ${name}`),
    );
    await insert(
      'country (id) VALUES (1)',
      'role (id, tenant_id) VALUES (1, NULL), (2, 1), (3, 2)',
      'person (id, tenant_id, role_id, country_id) VALUES (1, 1, 1, 1), (2, 2, 3, 1)',
      "invoice (id, tenant_id, person_id, created_by) VALUES (1, '1', 1, 2), (2, '2', NULL, 2)",
      'line (id, invoice_id) VALUES (1, 1), (2, 2)',
      'note (id, line_id) VALUES (1, 1), (2, 2)',
      'holder VALUES (1, 1), (1, 2), (2, 1)',
    );
  });

  it('finds no problem in shared rows, keys to them, or an acting user of another tenant', async () =>
    expect(await t.guard.check()).toEqual([]));

  it('counts each offending row once, with its keys and a query that lists it', async () => {
    await spoil();
    const problems = await t.guard.check();
    expect(summary(problems)).toEqual(SPOILT);
    expect(problems[3]).toEqual({
      code: 'CROSS_TENANT_REFERENCE',
      table: 'invoice',
      count: 2,
      sampleKeys: [{ id: 3 }, { id: 4 }],
      sql: expect.any(String),
    });
    expect(problems[0].sampleKeys).toEqual([{ person_id: 99, role_id: 3 }]);
    for (const { sql, sampleKeys } of problems) expect(await t.raw(sql)).toMatchObject(sampleKeys);
    expect(JSON.stringify(problems)).not.toMatch(/secret/);
  });

  it('sees every tenant whoever calls it, and sends nothing but reads', async () => {
    await spoil();
    await t.use({
      ...options,
      limit: { rows: 1 },
      budget: { statements: 1, mode: 'throw' },
      env: { current: 'pre' },
    });
    const check = () => under([DataScope(), ReadOnly()], () => t.guard.cached({ ttl: 60_000 }, () => t.guard.check()));
    expect(summary(await t.as({ tenantId: 2, scopes: [] }, check))).toEqual(SPOILT);
    expect(t.sent.filter((sql) => !/^\s*(SELECT|WITH|SHOW|PRAGMA|\(|\/\*)/i.test(sql))).toEqual([]);
  });

  it('goes by the rules that are only observed, and isolates tenants even while that is off', async () => {
    await spoil();
    await t.use({ ...options, observe: true });
    expect(summary(await t.guard.check())).toEqual(SPOILT);
    await t.use({ sharedTables: ['invoice'] });
    expect(summary(await t.guard.check())).toEqual([
      'person CROSS_TENANT_REFERENCE 1',
      'person ROW_WITHOUT_TENANT 1',
      'role ROW_WITHOUT_TENANT 1',
    ]);
  });

  it('takes the shared value from the option', async () => {
    await t.use({ tenant: { sharedRows: { tables: ['role', 'invoice'], value: 2 } } });
    await insert(
      'person (id, tenant_id, role_id) VALUES (3, 1, 3)',
      "invoice (id, tenant_id, copy_of) VALUES (3, '1', 2)",
    );
    expect(summary(await t.guard.check({ tables: ['role', 'person'] }))).toEqual(['role ROW_WITHOUT_TENANT 1']);
  });

  it('gives ten keys of many rows', async () => {
    await insert(`person (id) VALUES ${range(30, (n) => `(${100 - n})`)}`);
    const [{ count, sampleKeys, sql }] = await t.guard.check();
    expect([count, ids(sampleKeys), (await t.raw(sql)).length]).toEqual([30, range(10, (n) => 69 + n), 30]);
  });

  it('checks the listed tables alone, and tells how far it is', async () => {
    await spoil();
    const onProgress = vi.fn();
    const problems = await t.guard.check({ tables: ['note', 'line'], onProgress });
    expect(summary(problems)).toEqual(SPOILT.slice(5, 9));
    expect(onProgress.mock.calls.flat()).toEqual([
      { table: 'line', done: 1, total: 2 },
      { table: 'note', done: 2, total: 2 },
    ]);
  });

  it('stops at its signal', async () => {
    const [stopping, checked] = [new AbortController(), []];
    const onProgress = ({ table }) => checked.push(table) && stopping.abort('enough');
    await expect(t.guard.check({ signal: stopping.signal, onProgress })).rejects.toBe('enough');
    expect(checked).toEqual(['holder']);
    await expect(t.guard.check({ signal: stopping.signal })).rejects.toBe('enough');
  });

  it.each([
    [{ tables: ['lines'] }, /no table "lines"/],
    [{ tables: ['line', 'country'] }, /no table "country"/],
    [{ tables: [] }, /finds no table/],
    [{ table: ['line'] }, /Did you mean "tables"/],
    [{ signal: true }, /an AbortSignal/],
  ])('refuses %j', (given, message) => expectRefusal(t.guard.check(given as never), 'INVALID_OPTION', message));

  it('refuses to pass a database in which it has checked nothing', async () => {
    await t.use({ tenant: { column: 'org_id' } });
    await expectRefusal(t.guard.check(), 'INVALID_OPTION', /finds no table that is isolated/);
    await expectRefusal(new DataGuard().check(), 'NOT_READY');
  });

  it('names the data source, where there are several', async () => {
    const other = await new DataSource({ type: 'sqljs' }).initialize();
    await other.query('CREATE TABLE far (id INT PRIMARY KEY, tenant_id INT)');
    await other.query('INSERT INTO far VALUES (1, NULL)');
    await t.guard.attach(other, 'archive');
    expect(await t.guard.check()).toMatchObject([{ table: 'far', dataSource: 'archive' }]);
    expect(await t.guard.check({}, t.dataSource)).toEqual([]);
    await other.destroy();
  });
});

describeOn(servers)('a check that waits for $name', (database) => {
  const t = useDatabase(database, {
    schema: [tableOf('person', ['tenant_id INT']), tableOf('thing', ['tenant_id INT'])],
  });
  const WAITING =
    database.dialect === 'postgres'
      ? "SELECT 1 FROM pg_stat_activity WHERE state = 'active' AND datname = current_database() AND query LIKE 'SELECT COUNT(*) AS found%'"
      : "SELECT 1 FROM information_schema.processlist WHERE db = DATABASE() AND info LIKE 'SELECT COUNT(*) AS found%'";

  it('is cancelled there by its signal', async () => {
    await t.use({ tenant: true });
    const locking = await new DataSource({ ...t.options, poolSize: 1 }).initialize();
    const stopping = new AbortController();
    const lock = database.dialect === 'postgres' ? 'BEGIN; LOCK TABLE thing' : 'LOCK TABLES thing WRITE';
    const isWaiting = async () => (await t.raw(WAITING)).length;
    // Not earlier, as the check begins by reading the catalog.
    const subscriber = { beforeQuery: ({ query }) => /^SELECT COUNT.*thing/.test(query) && locking.query(lock) };
    t.dataSource.subscribers.push(subscriber as never);
    const checking = t.guard.check({ signal: stopping.signal }).catch((reason) => reason);
    await vi.waitFor(async () => expect(await isWaiting()).toBe(1), 10_000);
    stopping.abort('enough');
    expect(await checking).toBe('enough');
    await vi.waitFor(async () => expect(await isWaiting()).toBe(0), 10_000);
    await locking.destroy();
  });
});

describeOn(named('postgres', 'pglite'))('a check of partitions on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      'CREATE TABLE event (id INT PRIMARY KEY, tenant_id INT) PARTITION BY RANGE (id)',
      'CREATE TABLE early PARTITION OF event FOR VALUES FROM (0) TO (10)',
      'CREATE TABLE late PARTITION OF event DEFAULT',
      'INSERT INTO event VALUES (1, NULL), (11, NULL)',
    ],
  });

  it('counts their rows once', async () => {
    await t.use({ tenant: true });
    expect(summary(await t.guard.check())).toEqual(['event ROW_WITHOUT_TENANT 2']);
    expect(sorted(ids((await t.guard.check({ tables: ['late'] }))[0].sampleKeys))).toEqual([11]);
  });
});
