import { createRequire } from 'node:module';
import { describe, expect, it } from 'vitest';
import { connectGuarded } from '../../support/connections';
import { describeOn, servers } from '../../support/databases';
import { useDatabase } from '../../support/harness';

const IDS = ['a\\b', 'a\\\\b', "o'brien", 'say "x"', "\\' OR 1=1 -- ", 'end\\', 'two\nlines?'];
const mysql = createRequire(import.meta.url)('mysql2');

/** Each connection starts in the mode. A client that ignores the mode fills placeholders as mysql2 3.17 does. */
function inMysqlMode(mode, ignoresMode) {
  const createPool = (options) =>
    mysql.createPool(options).on('connection', (connection) => {
      if (ignoresMode) {
        const query = connection.query.bind(connection);
        connection.query = (sql, values, done) =>
          typeof sql === 'string' && Array.isArray(values)
            ? query(mysql.format(sql, values), done)
            : query(sql, values, done);
      }
      connection.query(`SET sql_mode = '${mode}'`);
    });
  return { driver: { ...mysql, createPool } };
}

const MODES = {
  postgres: [['standard_conforming_strings = off', { extra: { options: '-c standard_conforming_strings=off' } }]],
  mariadb: ['NO_BACKSLASH_ESCAPES', 'ANSI_QUOTES', 'ANSI,NO_BACKSLASH_ESCAPES'].flatMap((mode) => [
    [mode, inMysqlMode(mode, false)],
    [`${mode}, which the client ignores`, inMysqlMode(mode, true)],
  ]),
};

describeOn(servers)('quoting modes on $name', (database) => {
  const t = useDatabase(database, {
    schema: ['CREATE TABLE note (id INT PRIMARY KEY, tenant_id VARCHAR(30), env VARCHAR(30), created_by VARCHAR(30))'],
  });

  describe.each(MODES[database.dialect])('%s', (mode, options) => {
    const open = async (guardOptions) => {
      await t.empty('note');
      return connectGuarded({ ...t.options, ...options }, guardOptions);
    };

    it('writes and matches ids exactly', async () => {
      const { guard, query } = await open({ tenant: true, audit: true, env: { current: 'pre' } });
      const as = (id, sql) => guard.runAs({ tenantId: id, userId: id }, () => query(sql));
      for (const [at, id] of IDS.entries()) await as(id, `INSERT INTO note (id) VALUES (${at})`);
      for (const [at, id] of IDS.entries()) expect(await as(id, 'SELECT id FROM note')).toEqual([{ id: at }]);
      expect(await t.raw('SELECT * FROM note ORDER BY id')).toEqual(
        IDS.map((id, at) => ({ id: at, tenant_id: id, env: 'pre', created_by: id })),
      );
    });

    it('pages by a cursor over such values', async () => {
      const { guard, query } = await open({ tenant: true });
      for (const [at, id] of IDS.entries()) await t.raw("INSERT INTO note VALUES (?, 'a', 'pre', ?)", [at, id]);
      const seen = [];
      let cursor;
      do {
        const page = await guard.runAs({ tenantId: 'a' }, () =>
          guard.paginate(
            { pageSize: 1, cursor },
            () => query('SELECT id, created_by FROM note ORDER BY created_by, id'),
            { mode: 'cursor' },
          ),
        );
        seen.push(...page.list.map(({ id }) => id));
        cursor = page.nextCursor;
      } while (cursor && seen.length < 20);
      expect(seen).toEqual(await t.column('SELECT id FROM note ORDER BY created_by, id'));
    });

    it('puts its values after quoted text that ends differently in this mode', async () => {
      const { as } = await open({ tenant: true });
      await t.raw("INSERT INTO note (id, tenant_id) VALUES (1, 'a'), (2, 'b')");
      const [item, row] = mode.includes('NO_BACKSLASH')
        ? ["'C:\\' AS p", { p: 'C:\\' }]
        : mode.includes('ANSI')
          ? ['id AS "p?\\"', { 'p?\\': 1 }]
          : ["'\\'' AS p", { p: "'" }];
      expect(await as('a', `SELECT id, ${item} FROM note`)).toEqual([{ id: 1, ...row }]);
    });
  });
});
