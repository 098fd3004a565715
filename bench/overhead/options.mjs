// What an option adds to a lookup. All are in one process, since two processes differ by more than is to be measured.
import assert from 'node:assert/strict';
import { fromProject, heading, median, milliseconds, open, withDatabase } from '../common.mjs';
import { interleaved } from './children.mjs';
import { Account, createTables, entitiesOf, ROWS, TENANTS } from './tables.mjs';

const { EntitySchema } = fromProject('typeorm');
const [WARM_UP, ROUNDS, BATCH] = [1000, 2001, 20];
const BASELINE = 'defaults';
const OPTIONS = {
  [BASELINE]: {},
  'defaults again': {},
  'timeout, budget and writeLimit': { timeout: { cancelOnDisconnect: true }, budget: true, writeLimit: true },
  'a trace taken': { resultSize: { allow: ['Nothing.*'] } },
  'a trace taken and read': { marking: { stack: true } },
};

async function contender(connection, options) {
  const entities = entitiesOf(EntitySchema, connection.type);
  const extra = connection.type === 'postgres' ? { idleTimeoutMillis: 0 } : {};
  const { dataSource, guard } = await open(
    { ...connection, entities, poolSize: 1, extra },
    { tenant: true, ...options },
  );
  const accounts = dataSource.getRepository(Account);
  let id = 0;
  async function batch() {
    for (let done = 0; done < BATCH; done++) {
      id = 1 + ((id + 7918) % ROWS);
      assert.equal((await guard.runAs({ tenantId: id % TENANTS }, () => accounts.findOneBy({ id }))).id, id);
    }
  }
  return { dataSource, batch };
}

for (const type of ['postgres', 'mariadb']) {
  await withDatabase(type, async (connection) => {
    await createTables(connection);
    const [names, contenders] = [Object.keys(OPTIONS), {}];
    for (const name of names) contenders[name] = await contender(connection, OPTIONS[name]);
    const measure = async (name) => ((await milliseconds(contenders[name].batch)) * 1000) / BATCH;
    await interleaved(names, WARM_UP, measure);
    const rounds = await interleaved(names, ROUNDS, measure);
    const rowOf = (name) => ({
      µs: median(rounds.map((times) => times[name])).toFixed(0),
      'added µs': median(rounds.map((times) => times[name] - times[BASELINE])).toFixed(1),
      ratio: median(rounds.map((times) => times[name] / times[BASELINE])).toFixed(3),
    });
    heading(`A lookup on ${type}: medians of ${ROUNDS} interleaved rounds of ${BATCH}`);
    console.table(Object.fromEntries(names.map((name) => [name, rowOf(name)])));
    for (const { dataSource } of Object.values(contenders)) await dataSource.destroy();
  });
}
