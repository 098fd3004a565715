import { setImmediate as nextTurn, setTimeout as pause } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { DataSource } from 'typeorm';
import { range } from '../../support/harness';
import { Caller } from './caller';
import { guarded } from './features';
import { entities, freshRows, lanes, schemaFor, tablesOf } from './lanes';
import { programsFor } from './programs';

/** Far more than any program needs. */
const HANG_MS = 60_000;
/** An interceptor, `descendantsOf` and `onEvent` may each need a connection besides their caller's. */
const POOL_SIZE = 8;

async function openSide(database) {
  const { options, drop } = await database.create();
  const quiet = { ...options, poolErrorHandler: () => {} };
  const poolSize = database.isServer ? POOL_SIZE : 1;
  // With its cache of statements, plain better-sqlite3 lets a known text pass a new one.
  const dataSource = await new DataSource({ ...quiet, entities, poolSize, statementCacheSize: 0 }).initialize();
  const admin = database.isServer ? await new DataSource(quiet).initialize() : undefined;
  for (const sql of schemaFor(database)) await dataSource.query(sql);
  const close = async () => {
    await Promise.race([Promise.all([dataSource.destroy(), admin?.destroy()]), pause(2000)]);
    await drop();
  };
  return { database, dataSource, admin, poolSize, close, unguarded: (work) => work() };
}

async function isInTransaction({ dialect }, runner) {
  if (dialect === 'mariadb') return ((await runner.query('DO 1')).serverStatus & 1) === 1;
  const probe = dialect === 'postgres' ? ['SAVEPOINT probe'] : ['BEGIN', 'ROLLBACK'];
  try {
    for (const sql of probe) await runner.query(sql);
    return dialect === 'postgres';
  } catch ({ code }) {
    return code !== '25P01';
  }
}

/** It takes every connection of the pool at once, and so hangs if one was never given back. */
async function openTransactions({ database, dataSource, poolSize }) {
  const runners = range(poolSize, () => dataSource.createQueryRunner());
  await Promise.all(runners.map((runner) => runner.connect()));
  const open = await Promise.all(runners.map((runner) => isInTransaction(database, runner)));
  await Promise.all(runners.map((runner) => runner.release()));
  return open.filter(Boolean).length;
}

async function rowsOf({ dataSource, admin = dataSource }, callers) {
  const rows = {};
  for (const table of callers.flatMap(({ lane }) => tablesOf(lane)))
    rows[table] = (await admin.query(`SELECT * FROM ${table} ORDER BY id`)).map((row) => Object.values(row));
  return rows;
}

async function run(side, { features, callers: requests }, isReference) {
  const { dataSource, admin = dataSource } = side;
  await side.unguarded(async () => {
    for (const sql of lanes.slice(0, requests.length).flatMap(freshRows)) await admin.query(sql);
  });
  const guard = isReference ? undefined : await guarded(dataSource, features);
  const limitsWrites = features.writeLimit && !features.observe;
  const setting = {
    ...side,
    isReference,
    limitsWrites,
    arrival: nextTurn,
    asRequest: (_caller, work) => work(),
    ...guard,
  };
  const callers = requests.map((_steps, at) => new Caller(setting, lanes[at]));
  // The callers share no row, so one after another they must come to the same end.
  if (isReference) for (const [at, caller] of callers.entries()) await caller.run(requests[at]);
  else await Promise.all(callers.map((caller, at) => caller.run(requests[at])));
  if (guard) side.unguarded = await guard.finish();
  return side.unguarded(async () => ({
    callers,
    open: await openTransactions(side),
    rows: await rowsOf(side, callers),
  }));
}

function faultsOf({ features }, wanted, got) {
  const ids = (rows, table) => rows[table].map(([id]) => id).filter((id) => id > 0);
  const own = (rows) => Object.entries(rows).filter(([table]) => !table.startsWith('heard'));
  const loses = ({ callers, rows }) =>
    callers.some(({ lane, promised }) => promised.some((id) => !ids(rows, `log_${lane}`).includes(id)));
  const outcomes = ({ callers }) => callers.map((caller) => caller.outcomes);
  const isUnheard = ({ lane }) => !isDeepStrictEqual(ids(got.rows, `heard_${lane}`), ids(got.rows, `log_${lane}`));
  return Object.entries({
    referenceUnsound: loses(wanted) || wanted.open > 0,
    lostWrite: loses(got),
    otherRows: !isDeepStrictEqual(own(got.rows), own(wanted.rows)),
    otherOutcome: !isDeepStrictEqual(outcomes(got), outcomes(wanted)),
    subscriberApart: features.subscriber && got.callers.some(isUnheard),
    openTransaction: got.open > 0,
  }).flatMap(([kind, holds]) => (holds ? kind : []));
}

/** Runs generated programs on plain TypeORM and under the guard. */
export async function comparePrograms(database, { count, seed }) {
  const tally = { programs: 0, requests: 0, failedRequests: 0, faulty: 0 };
  const faults = [];
  const plain = await openSide(database);
  let side = await openSide(database);
  for (const program of programsFor(database, count, seed)) {
    const wanted = await run(plain, program, true);
    const patience = new AbortController();
    const hang = pause(HANG_MS, undefined, patience).catch(() => undefined);
    const got = await Promise.race([run(side, program, false), hang]).finally(() => patience.abort());
    const kinds = got ? faultsOf(program, wanted, got) : ['hang'];
    const requests = wanted.callers
      .flatMap(({ outcomes }) => Object.entries(outcomes))
      .filter(([key]) => key.startsWith('request'));
    tally.programs++;
    tally.requests += requests.length;
    tally.failedRequests += requests.filter(([, outcome]) => outcome === 'failed').length;
    if (kinds.length === 0) continue;
    tally.faulty++;
    for (const kind of kinds) tally[kind] = (tally[kind] ?? 0) + 1;
    const seen = (each) => each && { outcomes: each.callers.map(({ outcomes }) => outcomes), rows: each.rows };
    faults.push({
      kinds,
      program: JSON.stringify(program),
      wanted: JSON.stringify(seen(wanted)),
      got: JSON.stringify(seen(got)),
    });
    await side.close();
    side = await openSide(database);
  }
  await Promise.all([plain.close(), side.close()]);
  return { tally, faults };
}
