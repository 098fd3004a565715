import { DataSource } from 'typeorm';
import { afterAll, afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { describeOn, placeholders, servers } from '../support/databases';
import { recordingInto, useDatabase } from '../support/harness';

const STATEMENTS = [
  ['SELECT id, body FROM memo WHERE id > ? ORDER BY id', [0]],
  ['SELECT id FROM memo WHERE id < 0'],
  ['INSERT INTO memo VALUES (?, ?)', [3, 'c']],
  ["UPDATE memo SET body = 'x' WHERE id > ?", [1]],
  ['DELETE FROM memo WHERE id = ?', [9]],
  ['INSERT INTO memo VALUES (?, ?)', [1, 'taken']],
  ['SELECT 1 AS a; SELECT 2 AS b'],
  ['CREATE TABLE IF NOT EXISTS memo (id INT)'],
  ['COMMIT'],
] as [string, unknown[]?][];

function loggerFor(lines) {
  return {
    ...recordingInto([]),
    logQuery: (sql, parameters, runner) => lines.push(['query', sql, parameters, runner?.constructor.name]),
    logQueryError: (error, sql, parameters) => lines.push(['error', error.message, sql, parameters]),
    logQuerySlow: (_time, sql) => lines.push(['slow', sql]),
  };
}

describeOn(servers)("a statement that is sent without TypeORM's query(), on $name", (database) => {
  const lines = [];
  const extra = { multipleStatements: true };
  const t = useDatabase(database, {
    schema: ['CREATE TABLE memo (id INT PRIMARY KEY, body TEXT)'],
    logger: loggerFor(lines),
    extra,
  });
  let plain;

  async function outcomeOf(dataSource, sql, parameters, structured) {
    await plain.query('DELETE FROM memo');
    await plain.query("INSERT INTO memo VALUES (1, 'a'), (2, 'b')");
    const text = placeholders(database, sql);
    const runner = dataSource.createQueryRunner();
    lines.length = 0;
    const result = await runner
      .query(text, parameters, structured)
      .catch(({ name, message, code, query, parameters, driverError }) => [
        name,
        message,
        code,
        query,
        parameters,
        driverError.code,
      ]);
    await runner.release();
    return { result, lines: lines.filter((line) => line.includes(text)) };
  }

  beforeAll(async () => {
    await t.use({ marking: false, limit: false });
    plain = await new DataSource({ ...t.options, logger: loggerFor(lines), extra }).initialize();
  });
  afterEach(() => vi.restoreAllMocks());
  afterAll(() => plain?.destroy());

  describe.each([true, false])('structured: %s', (structured) => {
    it.each(STATEMENTS)('has the result, error and log of plain TypeORM: %s', async (sql, parameters) => {
      const expected = await outcomeOf(plain, sql, parameters, structured);
      expect(expected.lines.length).toBeGreaterThan(0);
      expect(await outcomeOf(t.dataSource, sql, parameters, structured)).toStrictEqual(expected);
    });
  });

  it('goes through a later patch of query()', async () => {
    const spy = vi.spyOn(Object.getPrototypeOf(plain.createQueryRunner()), 'query');
    await t.query('DELETE FROM memo WHERE id = 9');
    expect(spy.mock.calls.map(([sql]) => sql)).toContain('DELETE FROM memo WHERE id = 9');
  });

  it('is logged as slow under maxQueryExecutionTime', async () => {
    const sql = `SELECT ${database.dialect === 'postgres' ? 'pg_sleep' : 'SLEEP'}(0.05)`;
    Object.assign(t.dataSource.driver.options, { maxQueryExecutionTime: 10 });
    await t.query(sql).finally(() => Object.assign(t.dataSource.driver.options, { maxQueryExecutionTime: undefined }));
    expect(lines).toContainEqual(['slow', sql]);
  });
});
