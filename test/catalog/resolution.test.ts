import { beforeAll, describe, expect, it } from 'vitest';
import { Resolver } from '../../lib/catalog/resolution/resolver';
import { parse } from '../../lib/sql/parse';
import { databases } from '../support/databases';
import { useDatabase } from '../support/harness';

const TABLES = { a: ['x', 'y'], b: ['y', 'z'], c: ['x', 'z'] };

// Each cell holds its own column's name, so the database says what each output was resolved to.
describe.each(databases)('the resolution of columns on $name', (database) => {
  const t = useDatabase(database, {
    schema: Object.entries(TABLES).flatMap(([table, names]) => [
      `CREATE TABLE ${table} (${names[0]} VARCHAR(9), id INT, ${names[1]} VARCHAR(9))`,
      `INSERT INTO ${table} VALUES ('${table}.${names[0]}', 1, '${table}.${names[1]}')`,
    ]),
  });
  beforeAll(() => t.use());

  function resolved(sql) {
    const [source] = t.guard.sources;
    return source.catalog.asLastRead.consult((catalog) => {
      const script = parse(sql, catalog.dialect);
      const outputs = new Resolver(script, catalog).outputs.of(script.statements[0].query);
      return outputs.map(({ name, origins }) => [
        name.text,
        origins.map(({ table, column }) => `${table.name}.${column.name}`),
      ]);
    });
  }

  it.each([
    'SELECT x, a.y AS z FROM a',
    'SELECT a.y, b.x FROM b a, c b',
    'SELECT * FROM a JOIN (SELECT z, id FROM b) d USING (id)',
    'SELECT * FROM (SELECT z, id FROM c) d RIGHT JOIN a USING (id)',
    'SELECT * FROM a NATURAL JOIN (SELECT id, z FROM b) d',
    'SELECT c.*, y FROM c, a',
    'SELECT (SELECT x FROM b) AS v, (SELECT y FROM b) AS w FROM a',
    'SELECT (SELECT a.x FROM c a) AS v, (SELECT (SELECT a.y FROM c) FROM b) AS w FROM a',
    'SELECT d.y, x FROM (SELECT x AS y, y AS x FROM a) d',
    'WITH a AS (SELECT * FROM b), w (x, y) AS (SELECT z, y FROM a) SELECT * FROM w',
    'SELECT COALESCE(NULL, (z)) AS v FROM b WHERE EXISTS (SELECT x FROM a)',
    'SELECT x FROM a UNION ALL SELECT z FROM c',
  ])('is that of the database in %s', async (sql) => {
    const rows = await t.raw(sql);
    const wanted = Object.keys(rows[0]).map((name) => [
      name,
      name === 'id' ? expect.anything() : rows.map((row) => row[name]),
    ]);
    expect(resolved(sql)).toEqual(wanted);
  });
});
