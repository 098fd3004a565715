import fc from 'fast-check';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { databases, describeOn, named } from '../support/databases';
import { useDatabase } from '../support/harness';
import { isLong, seed } from '../support/scale';
import { compareWithCasl } from './permissions/casl';
import { changeOf, data, rules, rulesWithFields } from './permissions/generator';
import { entities, LISTED, load } from './permissions/model';
import { compareWithRowSecurity, SET_UP } from './permissions/row-security';
import { underPermissions } from './permissions/schema';
import { useWorld } from './world';

const timeout = isLong ? 7_200_000 : 300_000;
const several = (name, count) => fc.array(changeOf(name), { minLength: count, maxLength: count });
const changes = fc.record(
  Object.fromEntries(LISTED.map((name) => [name, fc.record({ updates: several(name, 6), inserts: several(name, 2) })])),
);
const casesOf = (numRuns, given) => fc.sample(fc.noBias(fc.record({ data, rules: given, changes })), { seed, numRuns });

function useGuarded(database, schema = []) {
  const t = useDatabase(database, { entities, schema, logger: undefined, ...(database.isServer && { poolSize: 1 }) });
  const permissions = { tables: LISTED, for: (principal) => principal.rules };
  beforeAll(async () => {
    if (database.dialect === 'postgres') await t.query('SET jit = off');
    await t.use({ tenant: true, permissions, blockFullTableWrites: false });
  });
  return t;
}

async function expectNoFaults(t, name, count, compare, given = rules) {
  const [tally, faults] = [{ allowed: 0, denied: 0 }, []];
  for (const [at, each] of casesOf(count, given).entries()) {
    await load(t, each.data);
    faults.push(...(await compare(each, at, tally)));
  }
  console.log(name, JSON.stringify({ ...tally, faults: faults.length }));
  expect(faults.sort((a, b) => a.length - b.length).slice(0, 3)).toEqual([]);
  expect(Math.min(tally.allowed, tally.denied)).toBeGreaterThan(count);
}

describe.each(databases)('generated rules and rows on $name', (database) => {
  const t = useGuarded(database);
  const count = isLong ? 1000 : database.name === 'pglite' ? 8 : 25;

  it('give for each row and action what ability.can() does', { timeout }, () =>
    expectNoFaults(t, database.name, count, (each, _at, tally) => compareWithCasl(t, each, tally)),
  );

  it('are found to differ when the permissions are off', { timeout }, async () => {
    t.guard.configure({ permissions: false });
    onTestFinished(() => t.guard.configure({ permissions: true }));
    const [each] = casesOf(1, fc.constant([{ action: 'read', subject: 'Project' }]));
    await load(t, each.data);
    expect(await compareWithCasl(t, each, { allowed: 0, denied: 0 })).not.toEqual([]);
  });

  it('give for each field what it does', { timeout }, () =>
    expectNoFaults(t, database.name, count, (each, _at, tally) => compareWithCasl(t, each, tally), rulesWithFields),
  );
});

describeOn(named('pglite', 'postgres'))('statements under generated rules on $name', (database) => {
  const t = useGuarded(database, SET_UP);
  const count = isLong ? 1000 : database.name === 'pglite' ? 5 : 20;

  it('do what they do under row security', { timeout }, () =>
    expectNoFaults(t, database.name, count, (each, at, tally) => compareWithRowSecurity(t, each, 1 + (at % 4), tally)),
  );
});

describe.each(databases)('generated statements under permissions on $name', (database) => {
  const compare = useWorld(database, underPermissions);
  const count = isLong ? 4000 : database.name === 'pglite' ? 50 : 200;

  it('do what they do on a copy with the rows that are allowed', { timeout }, async () => {
    const { tally, faults } = await compare(count, seed);
    console.log(database.name, JSON.stringify(tally));
    expect(faults.slice(0, 5)).toEqual([]);
    expect(tally.equal).toBeGreaterThan(count * 0.7);
  });
});
