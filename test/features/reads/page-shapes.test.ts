import { beforeAll, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, range, useDatabase } from '../../support/harness';

const ALL = ['postgres', 'mariadb', 'sqlite'];
/** MariaDB's syntax or order, which MySQL lacks. */
const NOT_ON_MYSQL = /GROUP BY (box_id DESC|0 - qty)|AS UUID|OFFSET 3 ROWS/;
const BY_ID = { key: 'id' };

/** A read with one right order, its options, why a cursor must refuse it, and where it is valid. */
const READS: [string, object?, RegExp?, string[]?][] = [
  ['SELECT i.id FROM item i JOIN box b ON b.id = i.box_id ORDER BY b.id DESC, i.id', BY_ID],
  ['SELECT box_id AS id FROM item ORDER BY id'],
  ['SELECT id AS item_id, qty FROM item ORDER BY qty, item_id'],
  ['SELECT qty AS id, id AS qty FROM item ORDER BY id DESC, item.id'],
  ['SELECT qty, id FROM item ORDER BY 1 DESC, 2'],
  ['SELECT id FROM item ORDER BY ABS(qty - 2), box_id DESC, id'],
  ['SELECT id, SUM(qty) OVER (ORDER BY id) AS running FROM item ORDER BY running DESC, id'],
  ['SELECT id, COUNT(*) OVER () AS n FROM item ORDER BY ROW_NUMBER() OVER (PARTITION BY box_id ORDER BY id), id'],
  ['SELECT box_id, COUNT(*) AS n FROM item GROUP BY box_id ORDER BY SUM(qty), box_id', { key: 'box_id' }],
  ['SELECT DISTINCT qty % 3 AS rest, box_id FROM item ORDER BY qty % 3, box_id', { key: ['rest', 'box_id'] }],
  ['SELECT id FROM item UNION SELECT id + 20 FROM box ORDER BY 1 DESC', BY_ID],
  ['WITH some_items AS (SELECT id, qty FROM item) SELECT * FROM some_items ORDER BY qty, id', BY_ID],
  ['SELECT d.* FROM (SELECT id, box_id FROM item) d JOIN box b ON b.id = d.box_id ORDER BY b.qty DESC, d.id', BY_ID],
  ['SELECT id FROM item ORDER BY qty DESC, id LIMIT 7'],
  [
    'SELECT b.*, t.* FROM box b JOIN (SELECT box_id, SUM(qty) AS qty FROM item GROUP BY box_id) t ON t.box_id = b.id ORDER BY b.id',
    {},
    /unique|one name/,
  ],
  ['SELECT * FROM item LEFT JOIN box USING (id) ORDER BY id', {}, /unique/],
  ['SELECT id, qty * 2 AS twice FROM item ORDER BY 0 - twice, id', {}, /cannot be told/, ['mariadb', 'sqlite']],
  ['SELECT DISTINCT ON (box_id) id FROM item ORDER BY box_id DESC, id', BY_ID, undefined, ['postgres']],
  ['SELECT id, unnest(ARRAY[2, 1]) AS n FROM item ORDER BY id, n', {}, /unique/, ['postgres']],
  ['SELECT id, qty::text FROM item ORDER BY qty, id', {}, undefined, ['postgres']],
  ['SELECT SQL_CALC_FOUND_ROWS SQL_NO_CACHE HIGH_PRIORITY id FROM item ORDER BY id', {}, undefined, ['mariadb']],
  ['SELECT box_id FROM item GROUP BY box_id DESC', { key: 'box_id' }, undefined, ['mariadb']],
  ['SELECT COUNT(*) AS n, MIN(id) AS id FROM item GROUP BY 0 - qty', BY_ID, undefined, ['mariadb']],
  ['SELECT box_id, SUM(qty) AS total FROM item GROUP BY box_id WITH ROLLUP', { key: 'box_id' }, /rollup/, ['mariadb']],
  [
    "SELECT id, CAST(CONCAT('0000000', id % 10, '-0000-4000-8000-000000000000') AS UUID) AS u, CAST(id / 7 AS FLOAT) AS f FROM item ORDER BY f DESC, u",
    {},
    undefined,
    ['mariadb'],
  ],
  ['SELECT id FROM item ORDER BY id OFFSET 3 ROWS', {}, undefined, ['postgres', 'mariadb']],
  ["SELECT id, qty AS 'in stock' FROM item ORDER BY `in stock`, id", {}, undefined, ['mariadb', 'sqlite']],
  ['SELECT id, size FROM item ORDER BY 2 COLLATE NOCASE, id', {}, /cannot be told/, ['sqlite']],
  ["SELECT id FROM item ORDER BY JSON_EXTRACT(JSON_ARRAY(qty * 4), '$[0]'), id", {}, undefined, ['mariadb', 'sqlite']],
  ['SELECT id, qty FROM item ORDER BY +2, id', {}, /cannot be told/, ['mariadb', 'sqlite']],
  ["SELECT id, qty 'amount' FROM item ORDER BY amount, id", {}, /cannot be told/, ['mariadb']],
  ['SELECT id, qty+1, qty+1 FROM item ORDER BY id', {}, /one name/, ['mariadb', 'sqlite']],
  ['SELECT id FROM item ORDER BY (qty, id)', {}, /by a row/, ['postgres']],
  ['WITH sized AS (SELECT id, size FROM item) SELECT * FROM sized ORDER BY size, id', BY_ID],
];

describe.each(databases)('pages of raw SQL on $name', (database) => {
  const size = database.dialect === 'mariadb' ? "ENUM('z', 'a', 'm')" : 'TEXT';
  const t = useDatabase(database, {
    schema: [
      `CREATE TABLE item (id INT PRIMARY KEY, box_id INT, qty INT, size ${size}, note TEXT, tenant_id INT)`,
      'CREATE TABLE box (id INT PRIMARY KEY, qty INT, tenant_id INT)',
      `INSERT INTO item VALUES ${range(14, (n) => `(${n}, ${((n * 3) % 5) + 1}, ${n % 4}, '${'zam'[n % 3]}', '${'x'.repeat(2000)}${20 - n}', ${n % 7 ? 1 : 2})`)}`,
      `INSERT INTO box VALUES ${range(6, (n) => `(${n}, ${n % 3}, ${n < 6 ? 1 : 2})`)}`,
    ],
  });
  beforeAll(() => t.use({ tenant: true }));

  async function walk(sql, options) {
    const rows = [];
    for (let pageNo = 1, cursor, isOver = false; !isOver && pageNo < 20; pageNo++) {
      const page = await t.as(1, () => t.guard.paginate({ pageNo, pageSize: 2, cursor }, () => t.query(sql), options));
      rows.push(...page.list);
      cursor = page.nextCursor;
      isOver = options.mode ? !cursor : pageNo >= page.pages;
    }
    return rows;
  }

  it.each(
    READS.filter(
      ([sql, , , dialects = ALL]) =>
        dialects.includes(database.dialect) && !(database.name === 'mysql' && NOT_ON_MYSQL.test(sql)),
    ),
  )('%s', async (sql, options = {}, refusal) => {
    const whole = await t.as(1, () => t.query(sql));
    expect(whole.length).toBeGreaterThan(2);
    expect(await walk(sql, {})).toEqual(whole);
    const byCursor = walk(sql, { ...options, mode: 'cursor' });
    if (refusal) await expectRefusal(byCursor, 'NOT_PAGEABLE', refusal);
    else expect(await byCursor).toEqual(whole);
  });

  it('sorts by an output whose name several tables have', async () => {
    const sql = 'SELECT i.id FROM item i JOIN box b ON b.id = i.box_id';
    const options = { defaultSort: { sortBy: 'id', isAsc: false }, key: 'id' };
    const expected = await t.as(1, () => t.query(`${sql} ORDER BY i.id DESC`));
    expect([await walk(sql, options), await walk(sql, { ...options, mode: 'cursor' })]).toEqual([expected, expected]);
  });

  it('gives the reason where no page can be exact', async () => {
    const cursor = (sql, options?) => walk(sql, { mode: 'cursor', ...options });
    const random = database.dialect === 'mariadb' ? 'RAND()' : 'RANDOM()';
    await expectRefusal(cursor(`SELECT id FROM item ORDER BY ${random}`), 'NOT_PAGEABLE', /random/);
    await expectRefusal(cursor('SELECT id FROM item', { key: 'missing' }), 'NOT_PAGEABLE', /"missing"/);
    if (database.dialect === 'postgres')
      await expectRefusal(
        walk("SELECT '1'::json AS doc FROM (SELECT id FROM item) d", {}),
        'NOT_PAGEABLE',
        /key option/,
      );
    if (database.dialect === 'mariadb')
      await expectRefusal(cursor('SELECT id FROM item ORDER BY note'), 'NOT_PAGEABLE', /255 characters/);
  });
});
