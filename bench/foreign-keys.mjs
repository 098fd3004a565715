// On a million child rows of 1,000 tenants: isolation through a foreign key, against a join or a check written by hand.
import assert from 'node:assert/strict';
import { fromProject, heading, median, milliseconds, open, series, withDatabase } from './common.mjs';

const { DataSource, EntitySchema, In } = fromProject('typeorm');
const [TENANTS, INVOICES, LINES, BATCH] = [1000, 100_000, 1_000_000, 1000];

const id = { type: 'int', primary: true };
const entities = [
  new EntitySchema({ name: 'invoice', columns: { id, tenant_id: { type: 'int' } } }),
  new EntitySchema({ name: 'line', columns: { id, invoice_id: { type: 'int' }, qty: { type: 'int' } } }),
];

const schemaFor = (type) => [
  'CREATE TABLE invoice (id INT PRIMARY KEY, tenant_id INT NOT NULL)',
  'CREATE TABLE line (id INT PRIMARY KEY, invoice_id INT NOT NULL, qty INT NOT NULL)',
  `INSERT INTO invoice SELECT seq - 1, (seq - 1) % ${TENANTS} FROM ${series[type](INVOICES)}`,
  `INSERT INTO line SELECT seq - 1, (seq - 1) % ${INVOICES}, 1 FROM ${series[type](LINES)}`,
  'CREATE INDEX invoice_tenant ON invoice (tenant_id, id)',
  'CREATE INDEX line_invoice ON line (invoice_id)',
  'ALTER TABLE line ADD FOREIGN KEY (invoice_id) REFERENCES invoice (id)',
  type === 'postgres' ? 'VACUUM ANALYZE' : 'ANALYZE TABLE invoice, line',
];

const lines = (dataSource) => dataSource.createQueryBuilder('line', 'l');
const joined = (dataSource, tenantId) =>
  lines(dataSource).innerJoin('invoice', 'i', 'i.id = l.invoice_id AND i.tenant_id = :tenantId', { tenantId });

/** The rows go to each of the tenant's 100 invoices. */
const batchFor = (tenantId) =>
  Array.from({ length: BATCH }, (_, at) => ({
    id: LINES + at,
    invoice_id: (at * TENANTS + tenantId) % INVOICES,
    qty: 1,
  }));

const insert = (dataSource, rows) =>
  dataSource.createQueryBuilder().insert().into('line').values(rows).updateEntity(false).execute();

/** Each takes a number whose remainder is the tenant. `from` gives a builder on the lines that it may see. */
const OPERATIONS = {
  'lookup by id': {
    rounds: 5001,
    run: async ({ from }, n) => assert.ok(await from().where('l.id = :n', { n }).getOne()),
  },
  "a parent's children": {
    rounds: 5001,
    async run({ from }, n) {
      const rows = await from()
        .where('l.invoice_id = :id', { id: n % INVOICES })
        .getMany();
      assert.equal(rows.length, LINES / INVOICES);
    },
  },
  'insert of 1,000 rows': {
    rounds: 201,
    async run({ dataSource, checksByHand }, n) {
      const rows = batchFor(n % TENANTS);
      if (checksByHand) {
        const ids = [...new Set(rows.map((row) => row.invoice_id))];
        assert.equal(await dataSource.manager.countBy('invoice', { id: In(ids), tenant_id: n % TENANTS }), ids.length);
      }
      await insert(dataSource, rows);
    },
    undo: `DELETE FROM line WHERE id >= ${LINES}`,
  },
};

function contender({ dataSource, guard }, isByHand) {
  return (run, n) => {
    const tenantId = n % TENANTS;
    const from = () => (isByHand ? joined(dataSource, tenantId) : lines(dataSource));
    const work = () => run({ dataSource, from, checksByHand: isByHand }, n);
    return guard ? guard.runAs({ tenantId }, work) : work();
  };
}

/** The contenders take turns, each round in another order and each on rows of its own. */
async function compare(contenders, plain, { rounds, run, undo }) {
  const times = contenders.map(() => []);
  let n = 0;
  for (let round = -(rounds >> 2); round < rounds; round++) {
    for (let turn = 0; turn < contenders.length; turn++) {
      const at = (round + rounds + turn) % contenders.length;
      n = (n + 7919) % LINES;
      const time = await milliseconds(() => contenders[at](run, n));
      if (round >= 0) times[at].push(time);
      if (undo) await plain.query(undo);
    }
  }
  const [guarded, byHand, byHandInGuard] = times.map(median);
  return {
    'guarded, ms': guarded.toFixed(3),
    'by hand, ms': byHand.toFixed(3),
    ratio: (guarded / byHand).toFixed(2),
    'ratio, by hand inside the guard': (guarded / byHandInGuard).toFixed(2),
  };
}

for (const type of ['postgres', 'mariadb']) {
  await withDatabase(type, async (connection) => {
    const options = { ...connection, entities };
    const guarded = await open(options, { tenant: true, foreignKeys: true }, schemaFor(type));
    const withoutKeys = await open(options, { tenant: true });
    const plain = await new DataSource(options).initialize();
    const contenders = [
      contender(guarded, false),
      contender({ dataSource: plain }, true),
      contender(withoutKeys, true),
    ];
    const table = {};
    for (const [name, operation] of Object.entries(OPERATIONS))
      table[name] = await compare(contenders, plain, operation);
    heading(`Foreign keys on ${type}`);
    console.table(table);
    for (const dataSource of [guarded.dataSource, withoutKeys.dataSource, plain]) await dataSource.destroy();
  });
}
