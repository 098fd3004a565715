import { DataScope } from 'nestjs-data-guard';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, ids, under, useDatabase } from '../../support/harness';

@Entity('event', { synchronize: false })
class Event {
  @PrimaryColumn('int') id: number;
  @Column('int', { name: 'tenant_id' }) tenantId: number;
  @Column('varchar') event: string;
}

describe.each(databases)('table names on $name', (database) => {
  const schema = [2025, 2026].map(
    (year) => `CREATE TABLE event_${year} (id INT PRIMARY KEY, tenant_id INT, dept_id INT, event VARCHAR(20))`,
  );
  const t = useDatabase(database, { entities: [Event], schema });
  const inYear = (year, work) => t.as({ tenantId: 1, year, deptId: 5, scopes: [{ type: 'dept' }] }, work);

  beforeEach(async () => {
    await t.use({ tenant: true, tableNames: { event: ({ principal }) => `event_${principal.year}` } });
    await t.empty('event_2025', 'event_2026');
    await t.raw("INSERT INTO event_2026 VALUES (1, 1, 5, 'event'), (2, 2, 5, 'other'), (3, 1, 6, 'x')");
  });

  it('is named in an explanation only if it changed the text', async () => {
    const sql = `SELECT id FROM ${t.dataSource.driver.escape('event_2026')}`;
    const guardsFor = async (name) => {
      await t.use({ tableNames: { event_2026: () => name } });
      return (await t.guard.explainAsync(sql)).guards;
    };
    expect(await guardsFor('event_2025')).toContain('tableNames');
    expect(await guardsFor('event_2026')).not.toContain('tableNames');
  });

  it('sends each call to its own table, isolated', async () => {
    expect(await inYear(2025, () => t.repo(Event).save({ id: 9, event: 'a' }))).toMatchObject({ tenantId: 1 });
    await inYear(2025, () => t.repo(Event).upsert({ id: 9, event: 'b' }, ['id']));
    await inYear(2026, () => t.repo(Event).delete([2, 3]));
    expect(await inYear(2025, () => t.repo(Event).find())).toMatchObject([{ id: 9, event: 'b' }]);
    expect(await inYear(2026, () => t.guard.paginate({}, () => t.query('SELECT id FROM event')))).toMatchObject({
      list: [{ id: 1 }],
    });
    expect(await t.column('SELECT id FROM event_2026 ORDER BY id')).toEqual([1, 2]);
  });

  it.each([
    "SELECT event.id FROM event WHERE event.event = 'event' /* event */",
    "SELECT event.id FROM event event WHERE event = 'event'",
    'SELECT event.id FROM event WHERE EXISTS (SELECT 1 FROM (SELECT 1 AS n) event WHERE event.n = id) ORDER BY event.id',
    'SELECT id FROM event WHERE EXISTS (SELECT 1 FROM event e WHERE e.id > event.id)',
    'WITH event AS (SELECT 1 AS id) SELECT event.id FROM event',
    ...(database.dialect === 'postgres'
      ? ['SELECT public.event.id FROM public.event WHERE id < 3 FOR UPDATE OF event']
      : []),
  ])('changes only the table and its qualifiers in %s', async (sql) =>
    expect(await inYear(2026, () => t.query(sql))).toEqual([{ id: 1 }]),
  );

  it('applies a scope that names the logical table', async () => {
    expect(ids(await inYear(2026, () => under(DataScope({ tables: [Event] }), () => t.repo(Event).find())))).toEqual([
      1,
    ]);
  });

  it.each(['2026; DROP TABLE x', '2026"', 'x'.repeat(80)])('refuses the name event_%s', (year) =>
    expectRefusal(
      inYear(year, () => t.repo(Event).find()),
      'INVALID_TABLE_NAME',
    ),
  );
});
