import { DataScope } from 'nestjs-data-guard';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, ids, under, useDatabase } from '../../support/harness';

@Entity('doc')
class Doc {
  @PrimaryColumn('int') id: number;
  @Column('int') published: number;
  @Column('int', { name: 'dept_id' }) deptId: number;
}

const onDoc = (where, appliesTo = ({ name }: { name; columns }) => name === 'doc') => ({
  name: 'mine',
  appliesTo,
  where,
  values: () => [],
});
const published = (table) => `${table}.published = 1`;
const granted = (table) => `${table}.id IN (SELECT doc_id FROM access)`;

const FUNCTIONS = {
  postgres: 'CREATE FUNCTION is_granted(int) RETURNS bool LANGUAGE sql AS $$SELECT $1 IN (SELECT doc_id FROM access)$$',
  mariadb: 'CREATE FUNCTION is_granted(doc INT) RETURNS INT READS SQL DATA RETURN doc IN (SELECT doc_id FROM access)',
};

describe.each(databases)('a custom policy on $name', (database) => {
  const routine = FUNCTIONS[database.dialect];
  const t = useDatabase(database, {
    entities: [Doc],
    cache: true,
    schema: [
      'CREATE TABLE team (id INT PRIMARY KEY)',
      'CREATE TABLE access (doc_id INT, team_id INT, FOREIGN KEY (team_id) REFERENCES team (id) ON DELETE CASCADE)',
      'CREATE TABLE other (id INT)',
      'CREATE VIEW access_view AS SELECT doc_id FROM access',
      'CREATE VIEW doc_ids AS SELECT id FROM doc',
      'INSERT INTO doc VALUES (1, 1, 1), (2, 0, 2)',
      'CREATE TABLE doc_2030 AS SELECT * FROM doc',
      ...(routine ? [routine, 'CREATE VIEW granted_view AS SELECT id FROM doc WHERE is_granted(id)'] : []),
    ],
  });
  const read = async (table = 'doc') => ids(await t.query(`SELECT id FROM ${table} ORDER BY id`));
  const cached = () => t.guard.cached({ ttl: 60_000 }, read);
  const warnings = () => t.guard.report()[0].warnings.map(({ kind, tables }) => `${kind} ${tables}`);

  beforeEach(async () => {
    await t.use();
    await t.empty('access', 'team');
    await t.raw('INSERT INTO team VALUES (1)');
    await t.raw('INSERT INTO access VALUES (1, 1)');
  });

  it.each([
    ['a subquery', granted, 'access'],
    ['a cascade', granted, 'team'],
    ['a view', (table) => `${table}.id IN (SELECT doc_id FROM access_view) -- why`, 'access'],
    ['a CTE', (table) => `${table}.id IN (WITH a AS (SELECT doc_id FROM access) SELECT doc_id FROM a)`, 'access'],
    [
      'a join',
      (table) => `EXISTS (SELECT 1 FROM team JOIN access ON team_id = id WHERE doc_id = ${table}.id)`,
      'access',
    ],
  ])('ends a cached read with what it reads through %s, and no sooner', async (_name, where, table) => {
    await t.use({ policies: [onDoc(where)] });
    expect(await cached()).toEqual([1]);
    await t.query('INSERT INTO other VALUES (1)');
    t.sent.length = 0;
    expect([await cached(), t.sent]).toEqual([[1], []]);
    await t.empty(table);
    expect(await cached()).toEqual([]);
  });

  it.runIf(routine).each([
    ['directly', (table) => `is_granted(${table}.id)`],
    ['through a view', (table) => `${table}.id IN (SELECT id FROM granted_view)`],
  ])('keeps a read out of the cache if it calls a function %s', async (_name, where) => {
    await t.use({ policies: [onDoc(where)] });
    expect(await cached()).toEqual([1]);
    await t.empty('access');
    expect(await cached()).toEqual([]);
  });

  // TypeORM stores an entry through a second connection, which PGlite does not have.
  it.skipIf(database.name === 'pglite').each([[60_000], [{ id: 'docs', milliseconds: 60_000 }]])(
    "keeps a read out of TypeORM's cache %j if it reads a table",
    async (cache) => {
      const find = async () => ids(await t.repo(Doc).find({ cache }));
      await t.use({ policies: [onDoc(granted)] });
      expect(await find()).toEqual([1]);
      await t.empty('access');
      expect(await find()).toEqual([]);
      await t.use({ policies: [{ ...onDoc(published), name: 'plain' }] });
      await find();
      t.sent.length = 0;
      expect([await find(), t.sent.filter((sql) => /FROM .doc/.test(sql))]).toEqual([[1], []]);
    },
  );

  it('lets no CTE stand in for a table that it reads', async () => {
    await t.use({ policies: [onDoc(granted)] });
    await expectRefusal(t.query('WITH access AS (SELECT 2 AS doc_id) SELECT id FROM doc'), 'UNSAFE_STATEMENT', /CTE/);
  });

  it.each([
    ['alone', ({ name }) => name === 'doc'],
    ['with a column', ({ name, columns }) => name === 'doc' && columns.includes('published')],
    ['beside a column', ({ name, columns }) => name === 'doc' || columns.includes('published')],
  ])('holds for a shared table that it names %s', async (_name, appliesTo) => {
    await t.use({ sharedTables: ['doc'], policies: [onDoc(published, appliesTo)] });
    expect([await read(), (await t.repo(Doc).delete(2)).affected, warnings()]).toEqual([[1], 0, []]);
    await expectRefusal(read('doc_ids'), 'UNSAFE_VIEW');
  });

  it('is said to be lifted from a shared table or view that it does not name', async () => {
    const byColumn = onDoc(published, ({ columns }) => columns.includes('published'));
    await t.use({ sharedTables: ['doc', 'doc_ids', 'other'], policies: [byColumn] });
    expect([await read(), warnings()]).toEqual([[1, 2], ['policyLifted doc,doc_ids']]);
  });

  it('is matched by a data scope that names a shared table', async () => {
    await t.use({ sharedTables: ['doc'] });
    const scoped = (options) => t.as({ deptId: 2, scopes: [{ type: 'dept' }] }, () => under(DataScope(options), read));
    expect([await scoped({ tables: [Doc] }), await scoped({})]).toEqual([[2], [1, 2]]);
  });

  it('follows its table through tableNames', async () => {
    await t.use({ tableNames: { doc: () => 'doc_2030' }, policies: [onDoc(published)] });
    expect(await read()).toEqual([1]);
  });

  it('is said to read a table that tableNames renames, or to have a namesake', async () => {
    await t.use({ tableNames: { access: () => 'other' }, policies: [onDoc(granted), onDoc(published)] });
    expect(warnings()).toEqual(['policyName ', 'policyNotRenamed ']);
  });
});
