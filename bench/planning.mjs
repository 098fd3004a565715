import { readFileSync } from 'node:fs';
import { fromProject, heading, median, open, withDatabase } from './common.mjs';
import { interleaved } from './overhead/children.mjs';

const { loadModule, parseSync } = fromProject('libpg-query');
const { POSTGRES } = fromProject('./dist/sql/dialect');
const { parse } = fromProject('./dist/sql/parse');
const { candidatesOf, Catalog } = fromProject('./dist/catalog/catalog');
const { Planner } = fromProject('./dist/pipeline/planner');
const { emptyTable, keyOf } = fromProject('./dist/catalog/table');

const microseconds = (work) => {
  const start = performance.now();
  work();
  return (performance.now() - start) * 1000;
};

const NOTE = 'CREATE TABLE note (id INT, body TEXT, tenant_id INT)';
const { guard, dataSource } = await open({ type: 'sqljs' }, { tenant: true }, [NOTE]);

/** Every table of the corpus gets a tenant column, so that every statement is rewritten. */
function catalogFor(statements) {
  const tables = new Map();
  for (const { path, isCte } of statements.flatMap((sql) => parse(sql, POSTGRES).tables)) {
    const table = emptyTable(candidatesOf(path, POSTGRES, ['public'])[0], false);
    table.columns.push({ name: 'tenant_id', type: 'integer', family: 'integer', nullable: false, positional: false });
    if (!isCte) tables.set(keyOf(table), table);
  }
  const session = { id: 1, dialect: POSTGRES, searchPath: ['public'], isSystem: () => false };
  const knowledge = { table: (name) => tables.get(keyOf(name)), checkAbsence() {} };
  return { session, holds: () => true, consult: (question) => question(new Catalog(session, knowledge)) };
}

if (!process.env.TEST_CORPUS_DIR) console.log('Set TEST_CORPUS_DIR to measure planning on a corpus.');
else {
  await loadModule();
  const lines = readFileSync(`${process.env.TEST_CORPUS_DIR}/postgres.jsonl`, 'utf8').split('\n').filter(Boolean);
  const catalog = catalogFor(lines.map((line) => JSON.parse(line)));
  const mapping = { softDeleteColumnsOf: () => [], columnRolesOf: () => ({ tree: [] }) };
  const call = {
    who: { principal: { tenantId: 1 } },
    rules: {},
    purpose: {},
    runtime: guard.runtime,
    settings: guard.runtime.settings,
    mapping,
  };
  const [planning, parsing] = [[], []];
  let refused = 0;
  for (let round = 0; round < 40; round++) {
    const planner = new Planner(guard.runtime.hooks.flatMap(({ plan }) => plan ?? []));
    refused = 0;
    for (const sql of lines.map((line) => JSON.parse(line))) {
      const ours = microseconds(() => {
        try {
          planner.plan({ sql, call }, catalog);
        } catch (error) {
          if (error.name !== 'DataGuardError') throw error;
          refused++;
        }
      });
      const theirs = microseconds(() => parseSync(sql));
      if (round < 10) continue;
      planning.push(ours);
      parsing.push(theirs);
    }
  }
  heading(
    `Median µs for an unseen statement, of ${lines.length} (${refused} refused), in 30 rounds after 10 to warm up`,
  );
  console.table({
    'plan, with this library': median(planning).toFixed(1),
    'parse, with libpg-query': median(parsing).toFixed(1),
  });
}

await dataSource.destroy();

const SIZES = [1000, 10_000, 100_000];
const ROUNDS = 15;
/** The columns, and a row from its placeholders and its number. */
const INSERTS = {
  'rows of one shape': ['id, body', (next) => `(${next()}, ${next()})`],
  'the same, with the tenant': ['id, tenant_id', (next) => `(${next()}, ${next()})`],
  'rows that all differ': ['id, body', (next, row) => `(${row}, ${next()})`],
};
let serial = 0;

/** Gives a function that plans 100,000 rows in unseen statements of that size, and tells the mean time of one. */
function insertPlanner(guard, type, [columns, rowOf], size) {
  const parameters = [];
  const next = () => (parameters.push(1), type === 'postgres' ? `$${parameters.length}` : '?');
  const sql = `INSERT INTO note (${columns}) VALUES ${Array.from({ length: size }, (_, row) => rowOf(next, row)).join(', ')}`;
  const count = SIZES.at(-1) / size;
  const planAll = () => {
    for (let done = 0; done < count; done++) guard.explain(`/* ${serial++} */ ${sql}`, parameters);
  };
  return () => microseconds(() => guard.runAs({ tenantId: 1 }, planAll)) / count / 1000;
}

async function planInserts(connection) {
  const { guard, dataSource } = await open(connection, { tenant: true }, [NOTE]);
  const table = {};
  for (const [name, insert] of Object.entries(INSERTS)) {
    const plans = SIZES.map((size) => insertPlanner(guard, connection.type, insert, size));
    plans[0]();
    const rounds = await interleaved([...SIZES.keys()], ROUNDS, (at) => plans[at]());
    const cellOf = (at) => {
      const growth = at === 0 ? '' : ` (${median(rounds.map((times) => times[at] / times[at - 1])).toFixed(1)}x)`;
      return median(rounds.map((times) => times[at])).toFixed(1) + growth;
    };
    table[name] = Object.fromEntries(SIZES.map((size, at) => [`${size} rows`, cellOf(at)]));
  }
  heading(
    `Time in ms to plan and bind an unseen INSERT for ${connection.type}: medians of ${ROUNDS} interleaved rounds`,
  );
  console.table(table);
  await dataSource.destroy();
}

await planInserts({ type: 'sqljs' });
await withDatabase('postgres', planInserts);
