import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DataSource } from 'typeorm';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';

describe('the command', () => {
  let folder, options;
  const run = (args, env = {}) =>
    new Promise<{ code: number; out: string; err: string }>((resolve) => {
      const given = args.replace(/[\w-]+\.[cm]js/, (name) => join(folder, name)).split(' ');
      execFile(
        process.execPath,
        ['dist/cli/main.js', ...given],
        { env: { ...process.env, ...env } },
        (error, out, err) => resolve({ code: Number(error?.code ?? 0), out, err }),
      );
    });

  beforeAll(async () => {
    // Inside the checkout, where its modules find TypeORM.
    mkdirSync('build', { recursive: true });
    folder = mkdtempSync(join('build', 'command-'));
    options = { type: 'better-sqlite3', database: join(folder, 'app.db') };
    const dataSource = await new DataSource(options).initialize();
    await dataSource.query('CREATE TABLE role (id BLOB PRIMARY KEY, org INT, name TEXT)');
    await dataSource.query("INSERT INTO role VALUES (X'01ff', NULL, 'private'), (X'02', 1, 'own')");
    await dataSource.destroy();
    const made = `new DataSource(${JSON.stringify({ ...options, dropSchema: true, synchronize: true, logging: true })})`;
    const files = {
      'source.cjs': `const { DataSource } = require('typeorm'); exports.default = ${made};`,
      'shared.mjs': `import { DataSource } from 'typeorm'; export default Promise.resolve(${made});
        export const dataGuardOptions = { tenant: { column: 'org', sharedRows: { tables: ['role'] } } };`,
      'none.cjs': 'exports.port = 3000;',
    };
    for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  });
  afterAll(() => rmSync(folder, { recursive: true }));

  const BY_ORG = { DATA_GUARD_TENANT_COLUMN: 'org' };

  it('prints a table and the query, and fails, without the schema work that the data source asks for', async () => {
    const { code, out, err } = await run('check -d source.cjs', BY_ORG);
    expect(code).toBe(1);
    expect(out).toMatch(/role.*ROW_WITHOUT_TENANT.* 1 .*01ff[^]*SELECT .* IS NULL ORDER BY .*;/);
    expect(out).not.toMatch(/private/);
    expect(err).toMatch('Checked role (1 of 1)');
  });

  it('prints nothing but JSON on its output', async () => {
    const { code, out } = await run('check --data-source source.cjs --table role --json', BY_ORG);
    expect([code, JSON.parse(out)]).toMatchObject([1, [{ table: 'role', count: 1, sampleKeys: [{ id: '01ff' }] }]]);
  });

  it("passes under the module's own options, and prints the report", async () => {
    const [check, report] = await Promise.all([run('check -d shared.mjs'), run('report -d shared.mjs --json')]);
    expect([check.code, check.out]).toEqual([0, 'No problems.\n']);
    expect([report.code, JSON.parse(report.out)[0].policies.tenant]).toEqual([0, ['role']]);
  });

  it.each([
    ['check -d source.cjs', /finds no table that is isolated/],
    ['check -d none.cjs', /must export one DataSource, and exports none/],
    ['chek -d source.cjs', /Usage/],
  ])('ends with 2 for %s', async (args, message) =>
    expect(await run(args)).toEqual({ code: 2, out: '', err: expect.stringMatching(message) }),
  );
});
