import { describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { useDatabase } from '../../support/harness';
import { logged } from '../../support/logs';

describe.each(databases)('tags and the position of the comment on $name', (database) => {
  const t = useDatabase(database, { schema: ['CREATE TABLE item (id INT PRIMARY KEY, tenant_id INT)'] });

  it('adds tags in order, as text', async () => {
    const tags = ({ principal }) => ({ zone: "*/ '?$1", "a*/b'": principal.tenantId, none: undefined });
    await t.use({ tenant: true, marking: { tags } });
    for (const tenantId of [1, 2])
      expect(await t.as(tenantId, () => t.query('SELECT id FROM item WHERE id = ?', [1]))).toEqual([]);
    expect(t.sent.filter((sql) => sql.includes('zone')).map((sql) => sql.slice(sql.indexOf('/*')))).toEqual(
      [1, 2].map((id) => `/*a%2A%2Fb%27='${id}',zone='%2A%2F%20%27%3F%241'*/`),
    );
  });

  it('answers although the function fails', async () => {
    await t.use({ marking: { tags: ({ principal }) => ({ tenant: principal.tenantId }) } });
    for (let n = 0; n < 2; n++) expect(await t.query('SELECT id FROM item WHERE id = 0')).toEqual([]);
    expect(logged(/marking\.tags has failed/)).toHaveLength(1);
  });

  it('puts it at the start of every kind of statement', async () => {
    await t.use({ tenant: true, marking: { position: 'start', tags: () => ({ team: 'billing' }) } });
    await t.as(1, async () => {
      await t.query('INSERT INTO item (id) VALUES (?), (2), (3)', [1]);
      await t.query('UPDATE item SET id = 4 WHERE id = 3');
      await t.query('DELETE FROM item WHERE id = 2');
      expect(await t.query('WITH own AS (SELECT id FROM item) SELECT id FROM own ORDER BY id')).toEqual([
        { id: 1 },
        { id: 4 },
      ]);
      const page = await t.guard.paginate({ pageSize: 1 }, () => t.query('SELECT id FROM item'));
      expect([page.total, page.list]).toEqual([2, [{ id: 1 }]]);
    });
    const start = database.dialect === 'sqlite' ? /^\w+ \/\*team='billing'\*\/ / : /^\/\*team='billing'\*\/ \w+ /;
    expect(t.sent.filter((sql) => sql.includes('billing')).map((sql) => start.test(sql))).toEqual(Array(6).fill(true));
  });

  it.runIf(database.name === 'postgres')('shows in pg_stat_activity for a long statement', async () => {
    const sql = `SELECT query FROM pg_stat_activity WHERE pid = pg_backend_pid() AND '${'x'.repeat(2000)}' <> ''`;
    const shows = async (position) => {
      await t.use({ marking: { position, tags: () => ({ team: 'billing' }) } });
      return (await t.query(sql))[0].query.includes('billing');
    };
    expect([await shows('end'), await shows('start')]).toEqual([false, true]);
  });
});
