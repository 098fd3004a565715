import { heading, median, OTHER_BUILD, withDatabase } from '../common.mjs';
import { interleaved, withChildren } from './children.mjs';
import { createTables } from './tables.mjs';

const ROUNDS = Number(process.env.ROUNDS ?? 61);
/** A process can be faster or slower than its twin for life, so each contender gets several, one after another. */
const STARTS = 2;
/** V8 needs many thousands of calls before it has optimised a function that runs once for each. */
const [WARM_UP, WARM_UP_STEP] = [15_000, 500];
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

async function addRounds(rounds, names, ask) {
  for (const [operation, count] of Object.entries(BATCH)) {
    // In steps, so that the fast ones do not wait for the others: a process that has idled is slower for a while.
    for (let done = 0; done < WARM_UP; done += WARM_UP_STEP)
      await Promise.all(names.map((name) => ask(name, { operation, count: WARM_UP_STEP })));
    (rounds[operation] ??= []).push(...(await interleaved(names, ROUNDS, (name) => ask(name, { operation, count }))));
  }
}

for (const [type, baselines] of Object.entries(CONTENDERS)) {
  const [names, rounds] = [Object.keys(baselines), {}];
  for (let start = 0; start < STARTS; start++) {
    await withDatabase(type, async (connection) => {
      await createTables(connection);
      await withChildren('contender.mjs', names, connection, (ask) => addRounds(rounds, names, ask));
    });
  }
  const cellOf = (name, all) => {
    const ratio = median(all.map((times) => times[name] / times[baselines[name]]));
    return `${ratio.toFixed(2)}x (${median(all.map((times) => times[name])).toFixed(0)} µs)`;
  };
  const rowOf = (name) =>
    Object.fromEntries(Object.entries(rounds).map(([operation, all]) => [operation, cellOf(name, all)]));
  heading(
    `Time of one operation on ${type} against a hand-written filter: medians of ${STARTS * ROUNDS} interleaved rounds`,
  );
  console.table(Object.fromEntries(names.map((name) => [name, rowOf(name)])));
}
