import { AllowFullTableWrite, ReadOnly, SkipEnvRule, SkipReadOnly, SkipTenant } from 'nestjs-data-guard';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, ids, metric, under, useDatabase } from '../../support/harness';

@Entity('ticket')
class Ticket {
  @PrimaryColumn('int') id;
  @Column('int', { name: 'tenant_id' }) tenantId;
  @Column('varchar', { nullable: true }) title;
}

const WRITES = {
  all: [
    'INSERT INTO country VALUES (2)',
    'UPDATE country SET id = 2 WHERE id = 1',
    '/* SELECT */ delete from country where id = 1',
    'DELETE FROM country',
    'INSERT INTO visit (id) SELECT id FROM ticket',
    'SELECT 1; DELETE FROM country WHERE id = 1',
    'BEGIN; DELETE FROM country WHERE id = 1; COMMIT',
    'CREATE TABLE made (id INT)',
    'CREATE TEMPORARY TABLE made AS SELECT 1 AS id',
    'CREATE INDEX made ON country (id)',
    'ALTER TABLE country ADD name TEXT',
    'DROP TABLE country',
    'EXPLAIN DELETE FROM country WHERE id = 1',
    'ANALYZE',
    'FROBNICATE country',
  ],
  postgres: [
    'WITH gone AS (DELETE FROM country WHERE id = 1 RETURNING id) SELECT * FROM gone',
    'SELECT * INTO made FROM country',
    'EXPLAIN ANALYZE SELECT * INTO made FROM country',
    'EXPLAIN (ANALYZE) UPDATE country SET id = 2 WHERE id = 1',
    'EXPLAIN ANALYZE CREATE TABLE made AS SELECT 1',
    'TRUNCATE country',
    'MERGE INTO country USING visit ON false WHEN NOT MATCHED THEN DO NOTHING',
    'DO $$ BEGIN DELETE FROM country; END $$',
    'COPY country FROM STDIN',
    'GRANT ALL ON country TO PUBLIC',
    'SELECT pg_catalog."nextval"(\'numbers\')',
    'SELECT lo_create(0)',
    'LOCK TABLE country',
    'NOTIFY changed',
    'VACUUM country',
  ],
  mariadb: [
    'REPLACE INTO country VALUES (1)',
    'TRUNCATE country',
    'SELECT id INTO @id FROM country',
    'EXPLAIN ANALYZE UPDATE country SET id = 2 WHERE id = 1',
    'ANALYZE DELETE FROM country WHERE id = 1',
    'ANALYZE TABLE country',
    'SET STATEMENT max_statement_time = 1 FOR DELETE FROM country WHERE id = 1',
    'SELECT 1 /*! ; DELETE FROM country */',
    'SELECT NEXT VALUE FOR numbers',
    'SET @a = 1, GLOBAL no_such_setting = 1',
    'SET @@global.no_such_setting = 1',
    'RESET QUERY CACHE',
    'CALL clean_up()',
  ],
  sqlite: [
    'REPLACE INTO country VALUES (1)',
    'PRAGMA user_version = 7',
    'PRAGMA main.user_version(7)',
    'PRAGMA optimize',
    'VACUUM',
  ],
};

const READS = {
  all: [
    "SELECT 'DELETE FROM country; nextval(1)' AS text -- INSERT INTO",
    'WITH c AS (SELECT id FROM country) SELECT * FROM c',
    'EXPLAIN SELECT * FROM ticket',
  ],
  postgres: [
    'SELECT id FROM ticket FOR UPDATE',
    'EXPLAIN ANALYZE SELECT 1',
    'SHOW work_mem',
    "SET LOCAL work_mem = '8MB'",
  ],
  mariadb: ['SELECT id FROM ticket FOR UPDATE', 'SHOW TABLES', 'SET @a = 1', 'DESCRIBE country'],
  sqlite: ['PRAGMA table_info(country)', 'PRAGMA user_version'],
};

describe.each(databases)('a read-only caller on $name', (database) => {
  const t = useDatabase(database, {
    entities: [Ticket],
    schema: ['CREATE TABLE country (id INT PRIMARY KEY)', 'CREATE TABLE visit (id INT, tenant_id INT)'],
  });
  const tickets = () => t.repo(Ticket);
  const viewer = { tenantId: 1, readOnly: true };
  const rename = () => tickets().update(1, { title: 'changed' });
  const title = async () => (await t.column('SELECT title FROM ticket WHERE id = 1'))[0];
  const visit = () => t.query('INSERT INTO visit (id) VALUES (1)');
  const CALLERS = {
    'a principal': (work) => t.as(viewer, work),
    '@ReadOnly()': (work) => t.as(1, () => under(ReadOnly(), work)),
  };

  beforeEach(async () => {
    await t.use({ tenant: true, sharedTables: ['country'] });
    await t.empty('ticket', 'country', 'visit');
    await t.raw('INSERT INTO country VALUES (1)');
    await t.fill(
      Ticket,
      [1, 2].map((id) => ({ id, tenantId: id, title: 'first' })),
    );
    t.sent.length = 0;
  });
  afterEach(() => vi.unstubAllEnvs());

  it.each([...WRITES.all, ...WRITES[database.dialect]])('is refused %s before it is sent', async (sql) => {
    await expectRefusal(
      t.as(viewer, () => t.query(sql)),
      'READ_ONLY',
    );
    expect(t.sent.filter((each) => each.startsWith(sql))).toEqual([]);
    expect(await t.column('SELECT id FROM country')).toEqual([1]);
  });

  it.each([...READS.all, ...READS[database.dialect]])('may send %s', async (sql) => {
    await t.as(viewer, () => t.dataSource.transaction((manager) => manager.query(sql)));
    expect(t.sent.filter((each) => each.startsWith(sql.slice(0, 8)))).not.toEqual([]);
  });

  describe.each(Object.keys(CALLERS))('by %s', (name) => {
    const run = CALLERS[name];

    it.each([
      rename,
      () => tickets().save({ id: 1, title: 'changed' }),
      () => tickets().save({ id: 3 }),
      () => tickets().upsert({ id: 1, title: 'changed' }, ['id']),
      () => tickets().remove(Object.assign(new Ticket(), { id: 1 })),
      () => tickets().clear(),
      () => t.dataSource.transaction((manager) => manager.delete(Ticket, 1)),
      () => under([SkipTenant(), SkipEnvRule(), AllowFullTableWrite()], rename),
    ])('cannot write through a repository (%#), also where a plan is known', async (write) => {
      await t.as(1, () => tickets().update(1, { title: 'first' }));
      const error = await expectRefusal(run(write), 'READ_ONLY');
      expect([error.statusCode, await title(), await t.column('SELECT id FROM ticket ORDER BY id')]).toEqual([
        403,
        'first',
        [1, 2],
      ]);
    });

    it('reads its own rows, in nested transactions too', async () => {
      const read = (manager) => manager.transaction((inner) => inner.find(Ticket));
      expect(ids(await run(() => t.dataSource.transaction('SERIALIZABLE', read)))).toEqual([1]);
    });

    it('writes under @SkipReadOnly(), as its tenant and to the listed tables alone', async () => {
      const bypasses = () => metric('data_guard_bypasses_total', { kind: 'skip_readOnly' });
      const [logging, before] = [SkipReadOnly({ tables: ['visit'] }), await bypasses()];
      await run(() => under(logging, visit));
      expect([await t.column('SELECT tenant_id FROM visit'), (await bypasses()) - before]).toEqual([[1], 1]);
      for (const write of [rename, () => t.query('DROP TABLE visit'), () => under(ReadOnly(), visit)])
        await expectRefusal(
          run(() => under(logging, write)),
          'READ_ONLY',
        );
      await run(() => under(SkipReadOnly(), rename));
      expect(await title()).toBe('changed');
    });

    it('stays so in work that outlasts the call, where @SkipReadOnly() has ended', async () => {
      let later;
      await run(() => under(SkipReadOnly(), () => void (later = new Promise(setImmediate).then(rename))));
      await expectRefusal(later, 'READ_ONLY');
    });

    it.each([true, ['readOnly']])('is only reported under observe: %j', async (observe) => {
      await t.use({ tenant: true, observe });
      for (let count = 0; count < 2; count++) await run(rename);
      expect(t.guard.findings()).toMatchObject([{ code: 'READ_ONLY', table: 'ticket', count: 2 }]);
      expect(await title()).toBe('changed');
    });
  });

  it('is not lifted by runAs() under the decorator, nor by a skip around runAs()', async () => {
    await expectRefusal(
      under(ReadOnly(), () => t.as(1, rename)),
      'READ_ONLY',
    );
    await expectRefusal(
      under(SkipReadOnly(), () => t.as(viewer, rename)),
      'READ_ONLY',
    );
  });

  it('is known by a getter or a number, and holds up no other caller', async () => {
    class User {
      tenantId = 1;
      get readOnly() {
        return 1;
      }
    }
    await Promise.all([
      expectRefusal(t.as(new User(), rename), 'READ_ONLY'),
      t.as({ ...viewer, readOnly: false }, visit),
    ]);
    expect([await title(), await t.column('SELECT id FROM visit')]).toEqual(['first', [1]]);
  });

  it('is refused with no other guard on, and while another is observed', async () => {
    for (const options of [
      { blockFullTableWrites: false, limit: false },
      { tenant: true, observe: ['tenant'] },
    ]) {
      await t.use(options);
      await expectRefusal(t.as(viewer, rename), 'READ_ONLY');
    }
  });

  it('is everyone under DATA_GUARD_READ_ONLY', async () => {
    vi.stubEnv('DATA_GUARD_READ_ONLY', 'true');
    await t.use();
    await expectRefusal(rename(), 'READ_ONLY');
    t.guard.configure({ readOnly: false });
    await rename();
    expect(await title()).toBe('changed');
  });
});
