import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, useDatabase } from '../../support/harness';
import { logged } from '../../support/logs';

const COMMON = [
  'CREATE TABLE shop (shop_id INT PRIMARY KEY, code VARCHAR(20) UNIQUE, city VARCHAR(20), born INT)',
  'CREATE TABLE visit (id INT PRIMARY KEY, shop_id INT, guide_id INT, hour INT, mood VARCHAR(20), memo VARCHAR(99))',
  'CREATE INDEX visit_shop ON visit (shop_id)',
  'CREATE INDEX visit_hour ON visit (hour, id)',
];
const EXPRESSION = 'CREATE INDEX shop_city ON shop ((lower(city)))';
const PARTIAL = "CREATE INDEX visit_guide ON visit (guide_id) WHERE mood = 'glad'";
const FULL_TEXT = 'CREATE FULLTEXT INDEX visit_memo ON visit (memo)';
const OWN = {
  postgres: [
    EXPRESSION,
    PARTIAL,
    'ALTER TABLE visit ADD data jsonb',
    'CREATE INDEX ON visit USING gin (data)',
    "CREATE INDEX ON visit (((data ->> 'n')::int) DESC)",
    "CREATE INDEX ON visit USING gin (to_tsvector('english', memo))",
    'CREATE INDEX ON shop USING hash (born)',
  ],
  sqlite: [EXPRESSION, PARTIAL, 'CREATE INDEX shop_age ON shop (2000 - born DESC)'],
  mariadb: [FULL_TEXT, 'CREATE INDEX shop_born ON shop (born) IGNORED'],
  mysql: [
    EXPRESSION,
    FULL_TEXT,
    'CREATE INDEX shop_born ON shop (born) INVISIBLE',
    'ALTER TABLE visit ADD data JSON',
    "CREATE INDEX visit_n ON visit ((CAST(data ->> '$.n' AS UNSIGNED)))",
  ],
};

describe.each(databases)("the lint's reading of indexes on $name", (database) => {
  const kind = database.name === 'mysql' ? 'mysql' : database.dialect;
  const t = useDatabase(database, { schema: [...COMMON, ...OWN[kind]] });
  const only = (kinds, ...list) => (kinds.split(' ').includes(kind) ? list : []);
  beforeEach(() => t.use({ lint: { mode: 'throw', strictIndexes: true, or: false } }));

  it.each([
    "SELECT id FROM visit JOIN shop USING (shop_id) WHERE hour = 3 AND city = 'a'",
    "SELECT id FROM visit NATURAL JOIN shop WHERE code = 'a' AND mood = 'a'",
    "SELECT id FROM visit v LEFT JOIN shop s ON s.shop_id = v.shop_id WHERE s.code = 'a' AND v.mood = 'a'",
    "SELECT id FROM visit JOIN (SELECT 1 AS shop_id) d USING (shop_id) WHERE mood = 'a'",
    "SELECT id FROM visit WHERE (hour, memo) = (1, 'a') AND mood = 'a'",
    "SELECT id FROM visit WHERE (hour, id) IN ((1, 2), (3, 4)) AND mood = 'a'",
    ...only(
      'postgres sqlite',
      "SELECT id FROM visit WHERE (hour, id) < (1, 2) AND mood = 'a'",
      "SELECT id FROM visit WHERE mood = 'glad'",
    ),
    ...only('postgres sqlite mysql', "SELECT code FROM shop s WHERE LOWER(s.city) = 'a' AND city = 'A'"),
    ...only(
      'postgres',
      `SELECT id FROM visit WHERE data ::jsonb @> '{"a": 1}' AND mood = 'a'`,
      "SELECT id FROM visit WHERE data ? 'a' AND mood = 'a'",
      "SELECT id FROM visit WHERE CAST(data->>'n' AS integer) > 1 AND mood = 'a'",
      "SELECT id FROM visit WHERE to_tsvector('english', memo) @@ to_tsquery('a') AND mood = 'a'",
    ),
    ...only(
      'sqlite',
      "SELECT code FROM shop WHERE 2000 - born = 1 AND city = 'a'",
      "SELECT code FROM shop WHERE rowid = 1 AND city = 'a'",
    ),
    ...only('mariadb mysql', "SELECT id FROM visit WHERE MATCH (memo) AGAINST ('abc') AND mood = 'a'"),
    ...only('mysql', "SELECT id FROM visit WHERE CAST(data ->> '$.n' AS UNSIGNED) = 1 AND mood = 'a'"),
  ])('passes %s', async (sql) => expect(await t.query(sql)).toEqual([]));

  it.each([
    ['visit: guide_id', "SELECT id FROM visit v JOIN shop s ON s.shop_id = v.guide_id WHERE s.code = 'a'"],
    ['shop: city', "SELECT id FROM visit v JOIN shop s ON s.shop_id = v.shop_id WHERE s.city = 'a'"],
    ['visit: id, mood', "SELECT id FROM visit WHERE id = 1 OR mood = 'a'"],
    ['visit: id, hour', 'SELECT id FROM visit WHERE id = hour'],
    ...only('postgres sqlite', ['visit: guide_id, mood', "SELECT id FROM visit WHERE guide_id = 1 AND mood = 'sad'"]),
    ...only('postgres', ['shop: born', 'SELECT code FROM shop WHERE born > 1']),
    ...only(
      'mariadb mysql',
      ['shop: born', 'SELECT code FROM shop WHERE born = 1'],
      ['visit: memo', "SELECT id FROM visit WHERE memo = 'a'"],
      ['visit: hour, id', 'SELECT id FROM visit WHERE (hour, id) > (1, 2)'],
    ),
  ])('finds %s in %s, and refuses it only under strictIndexes', async (detail, sql) => {
    await expectRefusal(t.query(sql), 'LINT_VIOLATION', `(${detail})`);
    t.guard.configure({ lint: { strictIndexes: false } });
    expect(await t.query(sql)).toEqual([]);
    expect(logged(/let pass/)).toEqual([expect.stringContaining(`(${detail})`)]);
  });

  it('takes no other function for the indexed one', () =>
    expectRefusal(t.query("SELECT code FROM shop WHERE UPPER(city) = 'A'"), 'LINT_VIOLATION', /OnColumn.*unindexed/));

  it.runIf(database.name === 'postgres')('lets a trigram index serve a leading wildcard', async () => {
    await t.raw('CREATE EXTENSION pg_trgm');
    await t.raw('CREATE INDEX ON shop USING gin (code gin_trgm_ops)');
    expect(await t.query('SELECT code FROM shop WHERE code ILIKE ?', ['%a%'])).toEqual([]);
  });
});
