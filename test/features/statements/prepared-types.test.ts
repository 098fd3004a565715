import { expect, it } from 'vitest';
import { connect, connectGuarded, userWith } from '../../support/connections';
import { describeOn, named } from '../../support/databases';
import { useDatabase } from '../../support/harness';

/** A type, the one that it becomes, and a value that only the second holds whole or compares as it should. */
const CHANGES = [
  ['date', 'timestamp', '2026-03-04 15:30:00'],
  ['timestamp', 'timestamptz', '2026-03-04 15:30:00+05'],
  ['real', 'double precision', '0.1'],
  ['int', 'text', '007'],
  ['jsonb', 'text', '{"b": 1,  "a": 2}'],
  ['text', 'citext', 'Ann'],
  ['date[]', 'timestamp[]', '{"2026-03-04 15:30:00"}'],
];

const STATEMENTS = [
  'INSERT INTO visit (id, v) VALUES (2, $1)',
  'INSERT INTO visit VALUES (2, $1)',
  'UPDATE visit SET v = $1 WHERE id = 1',
  'DELETE FROM visit WHERE v = $1',
  'SELECT id FROM visit WHERE v = $1',
  'SELECT v::text, id FROM visit WHERE v = $1',
  'SELECT * FROM visit WHERE v = $1',
  'SELECT MAX(id) FROM visit WHERE v = $1',
  'SELECT n FROM visit AS renamed (n, w) WHERE w = $1',
  'SELECT visit.v::text FROM (SELECT 1 AS v) visit WHERE EXISTS (SELECT FROM visit WHERE v = $1)',
  '/* first */ WITH RECURSIVE found AS (SELECT id FROM visit WHERE v = $1) SELECT id FROM found',
  'SELECT same($1)::text',
];

describeOn(named('postgres'))('a prepared statement on $name, after another process has changed a type', (database) => {
  const t = useDatabase(database, { schema: ['CREATE EXTENSION citext'] });
  const OPTIONS = { preparedStatements: true, marking: true };

  it.each(CHANGES)('from %s to %s, does what the plain one does', async (from, to, value) => {
    const plain = await connect(t.options);
    const sameOf = (type) =>
      `DROP FUNCTION IF EXISTS same; CREATE FUNCTION same(x ${type}) RETURNS text RETURN x::text`;
    await plain.query(`DROP TABLE IF EXISTS visit; CREATE TABLE visit (id INT, v ${from}); ${sameOf(from)}`);
    const guarded = await connectGuarded({ ...t.options, poolSize: 1 }, OPTIONS);
    for (const sql of STATEMENTS) for (let use = 0; use < 8; use++) await guarded.query(sql, [value]);
    expect((await guarded.query('SELECT 1 FROM pg_prepared_statements')).length).toBe(STATEMENTS.length - 2);

    await plain.query(`ALTER TABLE visit ALTER v TYPE ${to}; ${sameOf(to)}`);
    for (const sql of STATEMENTS) {
      const outcomeOn = async ({ dataSource }) => {
        await plain.query('TRUNCATE visit');
        await plain.query('INSERT INTO visit VALUES (1, $1)', [to === 'citext' ? 'ANN' : value]);
        return [
          sql,
          await dataSource.query(sql, [value]),
          await plain.query('SELECT id, v::text FROM visit ORDER BY id'),
        ];
      };
      expect(await outcomeOn(guarded)).toEqual(await outcomeOn({ dataSource: plain }));
    }
  });

  it('is prepared again with the new type, and needs no further privilege', async () => {
    await t.raw('CREATE TABLE stay (at date)');
    const { query, guard } = await connectGuarded({ ...(await userWith(t, ['INSERT ON stay'])), poolSize: 1 }, OPTIONS);
    const typesAfter = async (uses) => {
      for (let use = 0; use < uses; use++) await query('INSERT INTO stay VALUES ($1)', ['2026-03-04 15:30']);
      return (await query('SELECT parameter_types::text AS types FROM pg_prepared_statements')).map(
        ({ types }) => types,
      );
    };
    expect(await typesAfter(8)).toEqual(['{date}']);
    await t.raw('ALTER TABLE stay ALTER at TYPE timestamp');
    await guard.refresh();
    expect(await typesAfter(120)).toEqual(['{"timestamp without time zone"}']);
    expect(await t.column("SELECT COUNT(*)::int FROM stay WHERE at = '2026-03-04 15:30'")).toEqual([120]);
  });
});
