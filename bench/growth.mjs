// How planning time, the SQL's length and the memory that a plan keeps grow, from a statement's usual size to ten times that.
import { fromProject, heading, median, open, withDatabase } from './common.mjs';
import { schema, shapesFor, statementOf } from './shapes.mjs';

const { DataGuard } = fromProject('nestjs-data-guard');
const { PlanCache } = fromProject('./dist/pipeline/plan-cache');
const [ROUNDS, MEMORY_ROUNDS, TARGET] = [5, 3, 15];

const heap = () => (globalThis.gc(), process.memoryUsage().heapUsed);
let serial = 0;

// Plans go here and not into the cache, so that what one keeps can be measured at any size.
let plans = [];
/** The most that a plan has kept, against the weight that the cache gives it. */
let fullest = 0;
PlanCache.prototype.set = (_sql, _facts, [, made] = []) => made && plans.push(made);

/** Plans that many texts which it has not seen, and gives the last. */
function plan(guard, [sql, parameters], copies) {
  return guard.runAs({ tenantId: 1 }, () => {
    let planned;
    for (let copy = 0; copy < copies; copy++) planned = guard.explain(`${sql} -- ${serial++}`, parameters);
    return planned;
  });
}

/** Both sizes do the same amount of work in a round, and enough of it that each pays its share of garbage collection. */
function measure(guard, statements) {
  const timeOf = (at, copies) => {
    plans = [];
    const start = performance.now();
    plan(guard, statements[at], copies);
    return (performance.now() - start) / copies;
  };
  // As what is freed when the plans are dropped. They are enough to outweigh the heap's own noise.
  const keptBy = (at) => {
    timeOf(at, 1);
    // Not by destructuring the list, whose iterator would keep this plan alive and have it counted with the others.
    const { weight } = plans[0];
    timeOf(at, Math.min(Math.ceil(1e7 / weight), 300));
    const [count, before] = [plans.length, heap()];
    plans = [];
    const bytes = (before - heap()) / count;
    fullest = Math.max(fullest, bytes / weight);
    return bytes;
  };
  const rounds = Array.from({ length: ROUNDS + 1 }, () => [timeOf(0, 100), timeOf(1, 10)]).slice(1);
  const [short, long] = statements.map((statement) => plan(guard, statement, 1).sql.length);
  const kept = Array.from({ length: MEMORY_ROUNDS }, () => keptBy(1) / keptBy(0));
  return [median(rounds.map(([small, large]) => large / small)), long / short, median(kept)];
}

async function grow(connection) {
  const { type } = connection;
  const { dataSource, guard: first } = await open(connection, { tenant: true }, schema);
  first.close();
  const table = {};
  for (const foreignKeys of [false, true]) {
    const guard = new DataGuard({ tenant: true, foreignKeys, report: false });
    await guard.attach(dataSource);
    for (const [name, shape] of shapesFor(type)) {
      const ratios = measure(
        guard,
        [1, 10].map((times) => statementOf(shape, shape.size * times, type)),
      );
      if (ratios.some((ratio) => ratio > TARGET)) process.exitCode = 1;
      table[name] = {
        size: shape.size,
        ...table[name],
        [`foreignKeys ${foreignKeys ? 'on' : 'off'}`]: ratios.map((ratio) => ratio.toFixed(1)).join(', '),
      };
    }
    guard.close();
  }
  heading(`Ten times the size, on ${type}: the ratios of planning time, SQL length and memory kept`);
  console.table(table);
  await dataSource.destroy();
}

for (const type of ['postgres', 'mariadb']) await withDatabase(type, grow);
await grow({ type: 'better-sqlite3', database: ':memory:' });
console.log(`A plan kept at most ${fullest.toFixed(2)} times its weight.`);
if (process.exitCode) console.log(`A ratio is above the target of ${TARGET}.`);
