import { readFileSync } from 'node:fs';
import { fromProject, heading, median, open } from './common.mjs';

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

const { guard, dataSource } = await open({ type: 'sqljs' }, { tenant: true }, [
  'CREATE TABLE note (id INT, body TEXT, tenant_id INT)',
]);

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
  const mapping = { softDeleteColumnsOf: () => [], isNestedSet: () => false };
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
          planner.plan(sql, call, catalog);
        } catch {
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

heading('Mean ms to plan and bind an unseen INSERT');
let serial = 0;
const insertTime = (rows) => {
  const sql = `INSERT INTO note (id, body) VALUES ${Array(rows).fill('(?, ?)').join(', ')} -- ${serial++}`;
  const parameters = Array(rows * 2).fill(1);
  return microseconds(() => guard.runAs({ tenantId: 1 }, () => guard.explain(sql, parameters))) / 1000;
};
// A mean, since the median of the small ones would leave out their share of garbage collection.
const meanTime = (rows) => {
  const times = Array.from({ length: 2_000_000 / rows }, () => insertTime(rows));
  return (times.reduce((sum, time) => sum + time) / times.length).toFixed(1);
};
meanTime(1000);
console.table(Object.fromEntries([1000, 10_000, 100_000].map((rows) => [`${rows} rows`, meanTime(rows)])));
await dataSource.destroy();
