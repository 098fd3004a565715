// A list of 100 rows with three masked columns, against the same masks written by hand.
import assert from 'node:assert/strict';
import { compareTimes, fromProject, heading, onEachDatabase, open, series } from './common.mjs';

const { DataSource, EntitySchema } = fromProject('typeorm');
const text = { type: 'varchar' };
const columns = { id: { type: 'int', primary: true }, name: text, phone: text, email: text, income: { type: 'int' } };
const masking = {
  columns: { 'customer.phone': { keepLast: 4 }, 'customer.email': 'email', 'customer.income': 'null' },
};

const schemaFor = (type) => [
  'CREATE TABLE customer (id INTEGER PRIMARY KEY, name VARCHAR(20), phone VARCHAR(20), email VARCHAR(40), income INT)',
  `INSERT INTO customer SELECT seq, CONCAT('c', seq), CONCAT('0170', 1000000 + seq), CONCAT('user', seq, '@example.com'), seq FROM ${series[type](10_000)}`,
];

function byHand(type) {
  const isSqlite = type === 'better-sqlite3';
  const [length, at] = isSqlite ? ['length', "instr(email, '@')"] : ['CHAR_LENGTH', "POSITION('@' IN email)"];
  const stars = (count) => (isSqlite ? `printf('%.*c', ${count}, '*')` : `REPEAT('*', ${count})`);
  const orHidden = (column, condition, parts) =>
    `CASE WHEN ${condition} THEN ${isSqlite ? parts.join(' || ') : `CONCAT(${parts})`} ELSE ${stars(`${length}(${column})`)} END`;
  return {
    phone: orHidden('phone', `${length}(phone) > 4`, [
      stars(`${length}(phone) - 4`),
      isSqlite ? 'substr(phone, -4)' : 'RIGHT(phone, 4)',
    ]),
    email: orHidden('email', `${at} > 2 AND email NOT LIKE '%@%@%'`, [
      'SUBSTR(email, 1, 1)',
      stars(`${at} - 2`),
      `SUBSTR(email, ${at})`,
    ]),
    income: 'NULL',
  };
}

const entityWith = (own) => new EntitySchema({ name: 'customer', columns: own });

async function measure(given) {
  const masks = byHand(given.type);
  const computed = Object.entries(masks).map(([name, sql]) => [
    name,
    { ...columns[name], virtualProperty: true, query: () => `SELECT ${sql}` },
  ]);
  const { dataSource, guard } = await open(
    { ...given, entities: [entityWith(columns)] },
    { masking },
    schemaFor(given.type),
  );
  const plain = await new DataSource({
    ...given,
    entities: [entityWith({ ...columns, ...Object.fromEntries(computed) })],
  }).initialize();
  const list = Object.entries(masks).map(([name, sql]) => `${sql} AS ${name}`);
  const find = (source) => source.getRepository('customer').find({ order: { id: 'ASC' }, take: 100 });
  const reads = {
    'find()': [() => find(dataSource), () => find(plain)],
    'raw SQL': [
      () => dataSource.query('SELECT * FROM customer ORDER BY id LIMIT 100'),
      () => plain.query(`SELECT id, name, ${list.join(', ')} FROM customer ORDER BY id LIMIT 100`),
    ],
  };
  const table = {};
  for (const [title, [read, other]] of Object.entries(reads)) {
    const sides = [() => guard.runAs({ userId: 1 }, read), other];
    const [own, wanted] = await Promise.all(sides.map((side) => side()));
    assert.deepEqual([own, own.length], [wanted, 100]);
    const { microseconds, ratio } = await compareTimes(sides, 1001);
    table[title] = { µs: microseconds, ratio };
  }
  heading(`A list of 100 with three masked columns on ${given.type}, against masks written by hand`);
  console.table(table);
  await Promise.all([dataSource.destroy(), plain.destroy()]);
}

await onEachDatabase(measure);
