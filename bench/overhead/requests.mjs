import autocannon from 'autocannon';
import assert from 'node:assert/strict';
import { heading, median, OTHER_BUILD, withDatabase } from '../common.mjs';
import { interleaved, withChildren } from './children.mjs';
import { createTables, ROWS, TENANTS } from './tables.mjs';

const ROUNDS = Number(process.env.ROUNDS ?? 45);
const [CLIENTS, WARM_UP, BATCH] = [50, 15_000, 1000];
const CONTENDERS = ['plain', 'plain again', 'plain in a context', 'guard', ...OTHER_BUILD];

const requests = Array.from({ length: 100 }, (_, at) => 1 + ((at * 7919) % ROWS)).map((id) => ({
  path: `/orders/${id}?tenant=${id % TENANTS}`,
}));

/** From the first answer to the last, as autocannon takes its time to start and to report. */
async function perSecond(url, amount) {
  let first, last;
  const run = autocannon({ url, requests, amount, connections: CLIENTS, sampleInt: 100 });
  run.on('response', () => {
    last = performance.now();
    first ??= last;
  });
  assert.equal((await run)['2xx'], amount);
  return (1000 * amount) / (last - first);
}

async function compare(title, urls) {
  const names = Object.keys(urls);
  for (const name of names) await perSecond(urls[name], WARM_UP);
  const rounds = await interleaved(names, ROUNDS, (name) => perSecond(urls[name], BATCH));
  const rowOf = (name) => ({
    'requests a second': Math.round(median(rounds.map((rates) => rates[name]))),
    share: median(rounds.map((rates) => rates[name] / rates.plain)).toFixed(2),
  });
  heading(`A lookup through ${title}, by ${CLIENTS} clients: medians of ${ROUNDS} interleaved rounds`);
  console.table(Object.fromEntries(names.map((name) => [name, rowOf(name)])));
}

for (const type of ['postgres', 'mysql']) {
  await withDatabase(type, async (connection) => {
    await createTables(connection);
    for (const platform of ['Express', 'Fastify']) {
      await withChildren('app.mjs', CONTENDERS, { ...connection, platform }, (_ask, urls) =>
        compare(`Nest and ${platform} on ${type}`, urls),
      );
    }
  });
}
