import autocannon from 'autocannon';
import assert from 'node:assert/strict';
import { heading, median, OTHER_BUILD, withDatabase } from '../common.mjs';
import { createAccounts, ROWS, TENANTS } from './accounts.mjs';
import { interleaved, withChildren } from './children.mjs';

const ROUNDS = Number(process.env.ROUNDS ?? 15);
const CLIENTS = 50;
const ON_BOTH = ['plain', 'plain in a context', 'guard', ...OTHER_BUILD];
const CONTENDERS = { postgres: [...ON_BOTH, 'guard, prepared'], mariadb: ON_BOTH };

const requests = Array.from({ length: 100 }, (_, at) => 1 + ((at * 7919) % ROWS)).map((id) => ({
  path: `/accounts/${id}?tenant=${id % TENANTS}`,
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

for (const [type, names] of Object.entries(CONTENDERS)) {
  await withDatabase(type, async (connection) => {
    await createAccounts(connection);
    await withChildren('app.mjs', names, connection, async (_ask, urls) => {
      for (const name of names) await perSecond(urls[name], 30_000);
      const rounds = await interleaved(names, ROUNDS, (name) => perSecond(urls[name], 4000));
      const rowOf = (name) => ({
        'requests a second': Math.round(median(rounds.map((rates) => rates[name]))),
        share: median(rounds.map((rates) => rates[name] / rates.plain)).toFixed(2),
      });
      heading(`A lookup through Nest on ${type}, by ${CLIENTS} clients: medians of ${ROUNDS} interleaved rounds`);
      console.table(Object.fromEntries(names.map((name) => [name, rowOf(name)])));
    });
  });
}
