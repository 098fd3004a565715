import { fork } from 'node:child_process';
import { once } from 'node:events';
import { heading, median, open, withDatabase } from '../common.mjs';

const ROUNDS = Number(process.env.ROUNDS ?? 101);
/** V8 needs tens of thousands of calls before it has optimised a function that runs once for each. */
const WARM_UP = 50_000;
const BATCH = { lookup: 200, list: 60, update: 200, insert: 200 };
/** Each contender, and the hand-written filter that it is measured against. */
const BASELINES = {
  plain: 'plain',
  'plain in a context': 'plain',
  guard: 'plain',
  'guard, prepared': 'plain',
  'plain on 0.3': 'plain on 0.3',
  'rls on 0.3': 'plain on 0.3',
};

const SCHEMA = [
  'CREATE TABLE account (id serial PRIMARY KEY, tenant_id int NOT NULL, name varchar, email varchar, balance int, opened_at timestamptz)',
  "INSERT INTO account (tenant_id, name, email, balance, opened_at) SELECT n % 100, 'name ' || n, n || '@example.com', n, now() FROM generate_series(1, 100000) n",
  'CREATE INDEX ON account (tenant_id, id)',
  'ALTER TABLE account ENABLE ROW LEVEL SECURITY',
  "CREATE POLICY own ON account USING (tenant_id = current_setting('rls.tenant_id')::int)",
  'GRANT ALL ON account, account_id_seq TO PUBLIC',
  'VACUUM ANALYZE account',
];

async function ask(child, message) {
  if (message) child.send(message);
  return (await once(child, 'message'))[0];
}

await withDatabase('postgres', async (connection) => {
  await (await open(connection, {}, SCHEMA)).dataSource.destroy();
  const names = Object.keys(BASELINES);
  const children = {};
  for (const name of names) {
    children[name] = fork(new URL('contender.mjs', import.meta.url), [name, connection.url]);
    children[name].on('exit', (code) => code && process.exit(code));
    await ask(children[name]);
  }
  const table = Object.fromEntries(names.map((name) => [name, {}]));
  for (const [operation, count] of Object.entries(BATCH)) {
    await Promise.all(names.map((name) => ask(children[name], { operation, count: (WARM_UP * count) / BATCH.lookup })));
    const rounds = [];
    for (let round = 0; round < ROUNDS; round++) {
      const times = {};
      for (const at of names.keys()) {
        const name = names[(at + round) % names.length];
        times[name] = await ask(children[name], { operation, count });
      }
      rounds.push(times);
    }
    for (const name of names) {
      const ratio = median(rounds.map((times) => times[name] / times[BASELINES[name]]));
      table[name][operation] = `${ratio.toFixed(2)}x (${median(rounds.map((times) => times[name])).toFixed(0)} µs)`;
    }
  }
  heading(`Time of one operation against a hand-written filter: medians of ${ROUNDS} interleaved rounds`);
  console.table(table);
  await Promise.all(Object.values(children).map((child) => (child.disconnect(), once(child, 'exit'))));
});
