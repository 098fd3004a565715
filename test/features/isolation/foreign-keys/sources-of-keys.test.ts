import { SkipTenant } from 'nestjs-data-guard';
import { EntitySchema } from 'typeorm';
import { expect, it } from 'vitest';
import { connectGuarded, userWith } from '../../../support/connections';
import { describeOn, named, servers } from '../../../support/databases';
import { expectRefusal, ids, range, under, useDatabase } from '../../../support/harness';
import { key, useTables } from './ledger';

const ON = { tenant: true, foreignKeys: true };

/** An entity whose relations, each `[column, target, referenced column]`, have no constraints. */
function entity(name, relations = [], columns = {}) {
  const relation = ([column, target, referencedColumnName = 'id'], at) => [
    `link${at}`,
    {
      type: 'many-to-one',
      target,
      createForeignKeyConstraints: false,
      joinColumn: { name: column, referencedColumnName },
    },
  ];
  return new EntitySchema({
    name,
    columns: { id: { type: Number, primary: true }, ...columns },
    relations: Object.fromEntries(relations.map(relation)),
  });
}

const ROOT = 'id INT PRIMARY KEY, tenant_id INT';

describeOn(named('sqljs', 'postgres', 'mariadb', 'mysql'))('keys that only the entities have, on $name', (database) => {
  const t = useTables(
    database,
    {
      sale: [`${ROOT}, code VARCHAR(9)`, "(1, 1, 'a'), (2, 1, 'b'), (20, 2, 'b'), (21, 2, 'c')"],
      video: [ROOT, '(1, 2)'],
      sale_2026: [ROOT, '(1, 2), (2, 1)'],
      item: ['id INT PRIMARY KEY, sale_id INT', '(1, 1), (2, 2), (90, 77)'],
      item_2026: ['id INT PRIMARY KEY, sale_id INT', '(5, 1), (6, 2)'],
      label: ['id INT PRIMARY KEY, code VARCHAR(9)', "(1, 'a'), (90, 'b')"],
      vote: ['id INT PRIMARY KEY, subject_id INT', '(1, 1)'],
      early: ['id INT PRIMARY KEY, later_id INT', '(1, 1)'],
    },
    ON,
    [],
    {
      synchronize: false,
      entities: [
        entity('sale', [], { code: { type: String } }),
        entity('video'),
        entity('later'),
        entity('item', [['sale_id', 'sale']]),
        entity('label', [['code', 'sale', 'code']]),
        entity('vote', [
          ['subject_id', 'sale'],
          ['subject_id', 'video'],
        ]),
        entity('early', [['later_id', 'later']]),
      ],
    },
  );

  it('hides a row whose parent is gone, and lets none point at a missing one', async () => {
    expect(await t.idsOf(1, 'item')).toEqual([1, 2]);
    await t.refuses('INSERT INTO item VALUES (5, 77)');
  });

  it('gives no tenant a row whose key fits the rows of several', async () => {
    expect([await t.idsOf(1, 'label'), await t.idsOf(2, 'label')]).toEqual([[1], []]);
    for (const code of ["'b'", "LOWER('B')", "'c'"]) await t.refuses(`INSERT INTO label VALUES (5, ${code})`);
  });

  it('refuses a table whose owner cannot be told, until it is shared', async () => {
    await t.refuses('SELECT * FROM vote', undefined, 'UNSAFE_STATEMENT');
    expect((await t.refuses('SELECT * FROM early', undefined, 'TABLE_NOT_KNOWN')).message).toMatch(/"later"/);
    t.guard.configure({ sharedTables: ['vote', 'later'] });
    expect([await t.idsOf(1, 'vote'), await t.idsOf(1, 'early')]).toEqual([[1], [1]]);
  });

  it('gives a parent the name that tableNames gives it in each call', async () => {
    const named =
      (table) =>
      ({ principal }) =>
        principal.year ? `${table}_${principal.year}` : table;
    const unused = () => {
      throw new Error('Not for this call.');
    };
    t.guard.configure({ tableNames: { sale: named('sale'), video: unused } });
    const [now, then] = [{ tenantId: 1 }, { tenantId: 1, year: 2026 }];
    for (let round = 0; round < 2; round++) {
      expect([await t.idsOf(now, 'item'), await t.idsOf(then, 'item')]).toEqual([[1, 2], [2]]);
      await t.as(now, () =>
        t.query('INSERT INTO item VALUES (3, 1)').then(() => t.query('DELETE FROM item WHERE id = 3')),
      );
      await t.refuses('INSERT INTO item VALUES (3, 1)', undefined, 'REFERENCE_VIOLATION', then);
    }
    t.guard.configure({ tableNames: { sale: named('sale'), item: named('item') } });
    expect(await t.idsOf(then, 'item')).toEqual([6]);
    expect(
      ids(
        await t.as(then, () =>
          under(SkipTenant({ tables: ['sale'] }), () => t.query('SELECT id FROM item ORDER BY id')),
        ),
      ),
    ).toEqual([5, 6]);
    t.guard.configure({ tableNames: { sale: unused } });
    await expect(t.idsOf(now, 'item')).rejects.toThrow('Not for this call.');
  });

  it.runIf(database.isServer)(
    "keeps TypeORM's own cache apart from that of an instance without the option",
    async () => {
      const options = { ...t.options, entities: t.dataSource.options.entities, cache: true };
      const counts = [];
      for (const guardOptions of [{ tenant: true }, ON]) {
        const { dataSource, guard } = await connectGuarded(options, guardOptions);
        await dataSource.queryResultCache.synchronize();
        counts.push(
          (await guard.runAs({ tenantId: 1 }, () => dataSource.manager.find('item', { cache: 60_000 }))).length,
        );
      }
      expect(counts).toEqual([3, 2]);
    },
  );
});

describeOn(servers)('keys in the catalog of $name', (database) => {
  const t = useTables(
    database,
    {
      sale: [ROOT, '(1, 1), (20, 2)'],
      item: [`id INT PRIMARY KEY, sale_id INT, ${key('sale_id', 'sale')}`, '(1, 1), (20, 20)'],
    },
    ON,
  );

  it('follows a key as soon as it is added', async () => {
    await t.raw('CREATE TABLE late (id INT, item_id INT)');
    await t.raw('INSERT INTO late VALUES (1, 1), (20, 20)');
    expect(await t.idsOf(1, 'late')).toEqual([1, 20]);
    await t.raw(`ALTER TABLE late ADD ${key('item_id', 'item')}`);
    expect(await t.idsOf(1, 'late')).toEqual([1]);
    await t.raw('DROP TABLE late');
  });

  it('shows nothing to a user who may not read the parent, or the key', async () => {
    const refusal = database.dialect === 'postgres' ? { code: '42501' } : { code: 'TABLE_NOT_KNOWN' };
    for (const grants of [
      ['SELECT ON item'],
      ['SELECT (id) ON item', 'SELECT ON sale'],
      ['SELECT ON item', 'SELECT (id) ON sale'],
    ]) {
      const { as } = await connectGuarded(await userWith(t, grants), ON);
      await expect(as(1, 'SELECT id FROM item')).rejects.toMatchObject(refusal);
    }
  });
});

describeOn(named('postgres'))('schemas and partitions on $name', (database) => {
  const part = (table, at, more = '') =>
    `CREATE TABLE ${table}_${at} PARTITION OF ${table} ${more} FOR VALUES FROM (${at * 10}) TO (${at * 10 + 10})`;
  const t = useDatabase(database, {
    synchronize: false,
    entities: [entity('sale'), entity('item', [['sale_id', 'sale']])],
    schema: [
      `CREATE TABLE sale (${ROOT}) PARTITION BY RANGE (id)`,
      ...[0, 2].map((at) => part('sale', at)),
      'INSERT INTO sale VALUES (1, 1), (20, 2)',
      `CREATE TABLE cut (id INT, sale_id INT, ${key('sale_id', 'sale')}) PARTITION BY RANGE (id)`,
      'CREATE TABLE each (id INT, sale_id INT) PARTITION BY RANGE (id)',
      part('cut', 0),
      part('each', 0, `(${key('sale_id', 'sale')})`),
      `CREATE TABLE base (id INT, sale_id INT, ${key('sale_id', 'sale')})`,
      'CREATE TABLE heir () INHERITS (base)',
      'CREATE SCHEMA other',
      `CREATE TABLE other."Far Away" (id INT, "sale id" INT, ${key('"sale id"', 'public.sale')})`,
      `CREATE TABLE other.sale (${ROOT})`,
      'INSERT INTO other.sale VALUES (1, 2), (20, 1)',
      'CREATE TABLE other.item (id INT, sale_id INT)',
      ...['cut', 'each', 'heir', 'other."Far Away"', 'other.item'].map(
        (table) => `INSERT INTO ${table} VALUES (1, 1), (2, 20)`,
      ),
    ],
  });
  const seen = async (table) => ids(await t.as(1, () => t.query(`SELECT id FROM ${table}`)));

  it('follows the keys of a table from its parts, and those of its parts from the table', async () => {
    await t.use(ON);
    for (const table of ['cut', 'cut_0', 'each', 'each_0', 'base', 'heir', 'other."Far Away"']) {
      expect([table, await seen(table)]).toEqual([table, [1]]);
      await expectRefusal(
        t.as(1, () => t.query(`INSERT INTO ${table} VALUES (3, 20)`)),
        'REFERENCE_VIOLATION',
      );
    }
    expect(t.guard.report()[0].inherited.filter((path) => path.startsWith('cut '))).toEqual(['cut (sale_id) → sale']);
  });

  it("gives a copy of an entity's table the parent in its own schema", async () => {
    await t.use(ON);
    expect(await seen('other.item')).toEqual([2]);
  });
});

describeOn(named('sqljs'))('keys that part and meet again, on $name', (database) => {
  const level = (n) =>
    `CREATE TABLE t${n} (id INT PRIMARY KEY, a INT REFERENCES t${n - 1}, b INT REFERENCES T${n - 1})`;
  const t = useDatabase(database, { schema: [`CREATE TABLE t0 (${ROOT})`, ...range(40, level)] });

  it('gives a typed error past 200 subqueries, which `parents` ends', async () => {
    await t.use(ON);
    const read = (table) => t.as(1, () => t.query(`SELECT * FROM ${table}`));
    expect(await read('t6')).toEqual([]);
    await expectRefusal(read('t40'), 'SQL_TOO_COMPLEX', /foreignKeys.parents/);
    t.guard.configure({ foreignKeys: { parents: Object.fromEntries(range(10, (n) => [`t${n}`, ['a']])) } });
    expect(await read('t10')).toEqual([]);
  });
});
