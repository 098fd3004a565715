import fc from 'fast-check';
import assert from 'node:assert/strict';
import { companionsFor } from '../companions';
import { isViolation } from '../key-rules';
import { datasets } from './data';
import { KEY_WRITES } from './key-writes';
import { buildModel, isolatedThroughKeys, models } from './model';
import { planRead, reads } from './reads';
import { Refusal } from './referee';
import { comparable, LIMIT, openWorld } from './world';
import { WRITES, writesAmong } from './writes';

const sequencesOf = (kinds) =>
  fc.array(
    fc.oneof(
      writesAmong(kinds).map((write) => ({ write })),
      reads.map((read) => ({ read })),
    ),
    { minLength: 2, maxLength: 3 },
  );
const KINDS = [...Object.keys(WRITES), 'changeOwner', 'changeItem'];
const KEY_KINDS = Object.keys(KEY_WRITES);
const OWN_COLUMNS = { adapt: (spec) => spec, sequences: sequencesOf(KINDS) };
export const INHERITED = { adapt: isolatedThroughKeys, sequences: sequencesOf([...KINDS, ...KEY_KINDS, ...KEY_KINDS]) };
export const SHARING = { ...OWN_COLUMNS, adapt: (spec) => ({ ...spec, sharesRows: true }) };
const SEQUENCES_PER_DATASET = 10;

const outcomeOf = (work) =>
  Promise.resolve()
    .then(work)
    .then(
      (value) => ({ value }),
      (error) => ({ error }),
    );

/** Both must fail, or both give the same. A failed assertion is never TypeORM's own error. */
function expectSame(actual, expected, ordered) {
  if (actual.error && (!expected.error || ['AssertionError', 'DataGuardError'].includes(actual.error.name)))
    throw actual.error;
  assert.equal(Boolean(actual.error), Boolean(expected.error), `Only plain TypeORM failed: ${expected.error}`);
  assert.deepEqual(comparable(actual.value, ordered), comparable(expected.value, ordered));
}

async function allPages({ guard, asCaller }, query, read, options, count) {
  const items = [];
  for (let pageNo = 1, cursor; items.length <= count; pageNo++) {
    const page = await asCaller(() => guard.paginate({ ...query, pageNo, cursor }, read, options));
    items.push(...page.list);
    cursor = page.nextCursor;
    if (options.mode === 'offset') assert.equal(page.total, count);
    if (options.mode === 'offset' ? pageNo >= page.pages : !cursor) break;
    assert.equal(page.list.length, query.pageSize);
  }
  return items;
}

async function compareRead(world, model, read, tally) {
  const { run, sorted, ordered, options } = planRead(model, read);
  const guarded = () => run(world.guarded.manager);
  const expected = await outcomeOf(() => run(world.plain.manager));
  expectSame(await outcomeOf(() => world.unlimited(guarded)), expected, ordered);
  if (expected.error) return void tally.invalid++;
  tally.reads++;
  const same = (actual, wanted, what) =>
    assert.deepEqual({ [what]: comparable(actual, ordered) }, { [what]: comparable(wanted, ordered) });

  // A read with a limit of its own is not cut.
  const limited = await world.asCaller(guarded);
  const hasOwnLimit = read.window.take || read.shape === 'rowLimit';
  same(limited, expected.value.slice(0, hasOwnLimit ? Math.max(LIMIT, limited.length) : LIMIT), 'limited');

  for (const mode of ['offset', 'cursor']) {
    const [sortBy, way] = sorted ? read.sortBy : [];
    const sort = { by: read.sortBy, ties: mode === 'cursor' ? way : 'ASC' };
    const whole = sorted ? await sorted(world.plain.manager, sort) : expected.value;
    const query = { pageSize: read.pageSize, sortBy, isAsc: way !== 'DESC' };
    const pages = await outcomeOf(() => allPages(world, query, guarded, { ...options, mode }, whole.length));
    const isLookup = pages.error?.code === 'NOTHING_PAGED' && read.kind === 'raw' && read.window.take === 1;
    if (isLookup || pages.error?.code === 'NOT_PAGEABLE') {
      const reason = `${mode}: ${isLookup ? 'raw SQL with LIMIT 1 takes no page' : /paged: (.*?)\. /.exec(pages.error.message)[1]}`;
      tally.refused[reason] = (tally.refused[reason] ?? 0) + 1;
    } else if (pages.error) throw Object.assign(pages.error, { mode });
    else same(pages.value, whole, mode);
  }
}

async function compareWrite(world, { kind, numbers, options }, tally) {
  const write = WRITES[kind] ?? KEY_WRITES[kind];
  const expected = await outcomeOf(() => write(world.plain, numbers, options));
  // The referee takes a failed call back whole, as save() can only in a transaction.
  const needsTransaction = world.referee && expected.error && options.transaction === false;
  const actual = await outcomeOf(() =>
    world.unlimited(() => write(world.guarded, numbers, needsTransaction ? {} : options)),
  );
  // The copy knows no better than to write a shared row. It is filled again.
  if (await world.hasMetShared(actual.error)) {
    tally.spared = (tally.spared ?? 0) + 1;
    return false;
  }
  // A call that breaks a constraint may have a bad key too, and the guard finds that first.
  const hasTwoFaults = expected.error?.name === 'QueryFailedError' && isViolation(actual.error);
  if (expected.error instanceof Refusal) expected.error.expectOf(actual.error);
  else if (!hasTwoFaults) expectSame(actual, expected, []);
  // The copy has lost those rows, and must be filled again.
  if (world.referee?.revived?.length > 0) return false;
  await world.expectSameData();
  if (expected.error) await world.alignCounters();
  const verdict = expected.error ? (expected.error.verdict ?? 'invalid') : 'writes';
  tally[verdict] = (tally[verdict] ?? 0) + 1;
  return true;
}

async function compareSequence(world, model, calls, tally, faults) {
  for (const { read, write } of calls) {
    try {
      if (read) await compareRead(world, model, read, tally);
      else if (!(await compareWrite(world, write, tally))) return false;
    } catch (error) {
      const types = model.types.map(({ options }) => options.type);
      faults.push({
        call: JSON.stringify(read ?? write),
        model: JSON.stringify({ ...model.spec, types }),
        features: world.features,
        error: `${error.mode ?? ''} ${error}`.slice(0, 900),
      });
      return false;
    }
  }
  return true;
}

/** Runs generated sequences of calls through the guard, and on plain TypeORM with only the visible rows. */
export async function compareCalls(database, { modelCount, sequencesPerModel, seed }, variant = OWN_COLUMNS) {
  const created = [await database.create(), await database.create()];
  // Nothing here needs to survive a crash.
  const extra = database.name === 'postgres' ? { options: '-c synchronous_commit=off' } : undefined;
  const connections = created.map(({ options }) => ({ extra, ...options }));
  const tally = { sequences: 0, writes: 0, reads: 0, invalid: 0, refused: {} };
  const faults = [];
  try {
    for (const [number, spec] of fc.sample(models, { seed, numRuns: modelCount }).map(variant.adapt).entries()) {
      const model = buildModel(spec, database, number + seed);
      const sampling = { seed: seed * 100_003 + number, numRuns: sequencesPerModel, unbiased: true };
      const data = fc.sample(datasets, sampling);
      const companions = companionsFor(sampling.seed, spec.inherits && { scopeInherits: true });
      let world = await openWorld(model, connections, companions);
      let isFresh = true;
      for (const [at, calls] of fc.sample(variant.sequences, sampling).entries()) {
        if (isFresh || at % SEQUENCES_PER_DATASET === 0) await world.reset(data[at]);
        if (at % 3 === 2) world.changeMetadata();
        tally.sequences++;
        isFresh = !(await compareSequence(world, model, calls, tally, faults));
        // After a difference the trees and the counters of ids may differ too.
        if (isFresh && calls.some(({ write }) => write))
          world = await world.close().then(() => openWorld(model, connections, companions));
      }
      await world.close();
    }
  } finally {
    for (const { drop } of created) await drop();
  }
  return { tally, faults };
}
