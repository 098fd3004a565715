import { heading, median, OTHER_BUILD, withDatabase } from '../common.mjs';
import { interleaved, withChildren } from './children.mjs';
import { createTables } from './tables.mjs';

const ROUNDS = Number(process.env.ROUNDS ?? 61);
/** V8 needs many thousands of calls before it has optimised a function that runs once for each. */
const WARM_UP = 15_000;
const BATCH = { lookup: 100, narrow: 100, list: 20, relations: 40, update: 100, insert: 100, save: 30 };
const ON_BOTH = {
  plain: 'plain',
  'plain again': 'plain',
  'plain in a context': 'plain',
  guard: 'plain',
  ...Object.fromEntries(OTHER_BUILD.map((name) => [name, 'guard'])),
};
/** Each contender, and the hand-written filter that it is measured against. */
const CONTENDERS = {
  postgres: { ...ON_BOTH, 'guard, prepared': 'plain', 'plain on 0.3': 'plain on 0.3', 'rls on 0.3': 'plain on 0.3' },
  mysql: ON_BOTH,
};

async function compare(type, ask) {
  const baselines = CONTENDERS[type];
  const names = Object.keys(baselines);
  const table = Object.fromEntries(names.map((name) => [name, {}]));
  for (const [operation, count] of Object.entries(BATCH)) {
    await Promise.all(names.map((name) => ask(name, { operation, count: WARM_UP })));
    const rounds = await interleaved(names, ROUNDS, (name) => ask(name, { operation, count }));
    for (const name of names) {
      const ratio = median(rounds.map((times) => times[name] / times[baselines[name]]));
      table[name][operation] = `${ratio.toFixed(2)}x (${median(rounds.map((times) => times[name])).toFixed(0)} µs)`;
    }
  }
  heading(`Time of one operation on ${type} against a hand-written filter: medians of ${ROUNDS} interleaved rounds`);
  console.table(table);
}

for (const [type, baselines] of Object.entries(CONTENDERS)) {
  await withDatabase(type, async (connection) => {
    await createTables(connection);
    await withChildren('contender.mjs', Object.keys(baselines), connection, (ask) => compare(type, ask));
  });
}
