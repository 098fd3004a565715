import { Controller, Get, Inject } from '@nestjs/common';
import { DataGuardModule } from 'nestjs-data-guard';
import { DataSource } from 'typeorm';
import { describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { Post } from '../../support/entities';
import { useDatabase } from '../../support/harness';
import { logged, logs } from '../../support/logs';
import { principal, typeorm, useApps } from '../../support/nest';

describe.each(databases)('the query log on $name', (database) => {
  const t = useDatabase(database, {
    schema: ['CREATE TABLE account (name VARCHAR(40), password_hash VARCHAR(40), tenant_id INT)'],
  });
  async function lineFor(sql, parameters, queryLog = { parameters: true }) {
    await t.use({ tenant: true, queryLog, slowQuery: { thresholdMs: 0, parameters: queryLog.parameters } });
    logs.length = 0;
    await t.as(1, () => t.query(sql, parameters));
    expect(logs.join()).not.toContain('hunter');
    return logged(/^Query/)[0];
  }

  it.each([
    ['INSERT INTO account (name, password_hash) VALUES (?, ?), (?, LOWER(?))', ['ann', 'hunter', 'ann', 'hunter']],
    ["INSERT INTO account (password_hash, name) VALUES ('hunter', 'ann')", undefined],
    ["UPDATE account SET password_hash = COALESCE(?, 'hunter') WHERE name = ?", ['hunter', 'ann']],
    [
      'SELECT password_hash FROM account a WHERE a.name = ? AND (a.password_hash IN (?, ?) OR ? = password_hash)',
      ['ann', 'hunter', 'hunter', 'hunter'],
    ],
    ['DELETE FROM account WHERE name = ? AND LOWER(password_hash) LIKE ?', ['ann', 'hunter%']],
    ["UPDATE account SET name = CASE WHEN password_hash = ? THEN 'x' END WHERE name = 'ann'", ['hunter']],
  ])('redacts by column in %s', async (sql, parameters) => expect(await lineFor(sql, parameters)).toContain('ann'));

  it.each([
    ['SELECT * FROM (SELECT p AS q FROM (SELECT password_hash AS p FROM account) x) y WHERE y.q = ?', ['hunter']],
    ["INSERT INTO account VALUES ('ann', ?, 1)", ['hunter']],
    ["INSERT INTO account (name, password_hash) SELECT 'ann', 'hunter'", undefined],
    ["SELECT 1 FROM account JOIN (SELECT 'hunter' AS tried) x ON password_hash = tried", undefined],
    [
      "SELECT 1 FROM account /* hunter */ WHERE password_hash = (SELECT name FROM account WHERE name = 'hunter' LIMIT 1)",
      undefined,
    ],
  ])('leaves out what it cannot place in %s', async (sql, parameters) =>
    expect(await lineFor(sql, parameters)).toContain('account'),
  );

  it('shows no value unless asked, and takes other columns', async () => {
    const sql = "SELECT 1 FROM account WHERE name IN (?, 'hunter\n') LIMIT 5";
    expect(await lineFor(sql, ['hunter'], { parameters: false })).toMatch(
      /^Query \([\d.]+ ms, 0 rows\) by query: SELECT \? FROM/,
    );
    expect(await lineFor(sql, ['hunter'], { parameters: true, redact: ['Name'] })).toMatch(
      /LIMIT 5 -- \[ (1, '\[redacted\]'|'\[redacted\]', 1) \]$/,
    );
  });
});

describe('in an application', () => {
  const startApp = useApps();

  @Controller()
  class PostsController {
    constructor(@Inject(DataSource) private dataSource) {}
    @Get() async rename() {
      await this.dataSource.manager.update(Post, { title: 'one' }, { secret: 'hunter' });
      return this.dataSource.manager.find(Post);
    }
  }
  async function start(options) {
    const imports = [DataGuardModule.forRoot({ tenant: true, principal, ...options }), typeorm()];
    const started = await startApp({ imports, controllers: [PostsController] });
    await started.seed();
    return started;
  }

  it('logs the time, the rows, the caller and the request id', async () => {
    const { request } = await start({ queryLog: { parameters: true } });
    await request('/', 1, { headers: { 'x-request-id': 'abc: 1' } });
    expect(logged(/^Query/)).toEqual([
      expect.stringMatching(
        /^Query \([\d.]+ ms, 1 row\) by PostsController\.rename, request abc:_1: UPDATE .* -- \[ '\[redacted\]', 1, 'one' \]$/,
      ),
      expect.stringMatching(/^Query \([\d.]+ ms, 1 row\) by PostsController\.rename, request abc:_1: SELECT /),
    ]);
  });

  it('records the statements of some work, and of the requests that it makes', async () => {
    const { request, guard, dataSource } = await start({
      marking: { tags: ({ principal }) => ({ tenant: principal.tenantId }) },
    });
    const { result, statements } = await guard.record(() => request('/', 2));
    expect(result.body).toMatchObject([{ title: 'two' }]);
    expect(statements).toMatchObject([
      {
        sql: expect.stringMatching(/^UPDATE.*tenant='2'\*\/$/),
        parameters: ['hunter', 2, 'one'],
        caller: 'PostsController.rename',
      },
      { tables: ['post'], rows: 1, failed: false },
    ]);

    const count = (tenantId) => guard.runAs({ tenantId }, () => dataSource.manager.count(Post));
    const [outer, other] = await Promise.all([
      guard.record(async () => (await count(1), guard.record(() => count(3)))),
      guard.record(() => count(2)),
    ]);
    const tenantsIn = (recording) => recording.statements.flatMap(({ parameters }) => parameters);
    expect([outer, outer.result, other].map(tenantsIn)).toEqual([[1, 3], [3], [2]]);
  });
});
