import autocannon from 'autocannon';
import assert from 'node:assert/strict';
import { heading, median, OTHER_BUILD, withDatabase } from '../common.mjs';
import { interleaved, withChildren } from './children.mjs';
import { createTables, ROWS, TENANTS } from './tables.mjs';

const ROUNDS = Number(process.env.ROUNDS ?? 45);
const [CLIENTS, STARTS, WARM_UP, BATCH] = [50, 3, 15_000, 1000];
const CONTENDERS = ['plain', 'plain again', 'plain in a context', 'guard', ...OTHER_BUILD];

const requests = Array.from({ length: 100 }, (_, at) => 1 + ((at * 7919) % ROWS)).map((id) => ({
  path: `/orders/${id}?tenant=${id % TENANTS}`,
}));

/** From the first answer to the last, as autocannon takes its time to start and to report. */
async function perSecond(url, amount) {
  let first, last;
  const run = autocannon({ url, requests, amount, connections: CLIENTS, sampleInt: 10 });
  run.on('response', () => {
    last = performance.now();
    first ??= last;
  });
  assert.equal((await run)['2xx'], amount);
  return (1000 * amount) / (last - first);
}

/** A process can be faster or slower than its twin for life, so each contender gets several, one after another. */
async function roundsOn(connection) {
  const rounds = [];
  for (let start = 0; start < STARTS; start++) {
    await withChildren('app.mjs', CONTENDERS, connection, async (_ask, urls) => {
      const measure = (name) => perSecond(urls[name], BATCH);
      // By turns as well: V8 shrinks the heap of a process that has idled, and the pool closes its connections.
      await interleaved(CONTENDERS, WARM_UP / BATCH, measure);
      rounds.push(...(await interleaved(CONTENDERS, ROUNDS, measure)));
    });
  }
  return rounds;
}

for (const type of ['postgres', 'mysql']) {
  await withDatabase(type, async (connection) => {
    await createTables(connection);
    for (const platform of ['Express', 'Fastify']) {
      const rounds = await roundsOn({ ...connection, platform });
      const rowOf = (name) => ({
        'requests a second': Math.round(median(rounds.map((rates) => rates[name]))),
        share: median(rounds.map((rates) => rates[name] / rates.plain)).toFixed(2),
      });
      heading(
        `A lookup through Nest and ${platform} on ${type}, by ${CLIENTS} clients: medians of ${rounds.length} interleaved rounds`,
      );
      console.table(Object.fromEntries(CONTENDERS.map((name) => [name, rowOf(name)])));
    }
  });
}
