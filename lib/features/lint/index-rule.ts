import type { BlockTables } from './block-tables';
import { type Reading, type Test, testsIn } from './clauses';
import type { Finding } from './findings';
import { lacksLeadingColumn } from './leading-columns';
import { addedColumnOf } from './orm-sql';
import { pushDownConditions } from './pushdown';
import { type AccessPath, TableIndexes } from './table-indexes';

/** As many as SQLite joins, and more than MySQL does. The search for an order grows fast with their number. */
const MOST_TABLES = 64;

interface Step {
  readonly reading: Reading;
  readonly depth: number;
  readonly paths: readonly AccessPath[];
  /** The caller's own, of this table's columns. */
  readonly tests: readonly Test[];
}

/** Those that have been read, and all that indexes lead to from them. */
function reachedFrom(read: Iterable<Reading>, steps: readonly Step[]): Set<Reading> {
  const reached = new Set(read);
  for (let before = -1; before < reached.size;) {
    before = reached.size;
    for (const { reading, paths } of steps)
      if (!reached.has(reading) && paths.some((path) => path.every((each) => reached.has(each)))) reached.add(reading);
  }
  return reached;
}

/** The tables that are read whole to find some of their rows. One that nothing narrows is asked for whole. */
function scannedOf(steps: readonly Step[]): Step[] {
  const scanned: Step[] = [];
  let reached = reachedFrom([], steps);
  const narrowing = ({ reading, tests }: Step): Test[] =>
    tests.filter(({ uses }) => uses.every((use) => use.reading === reading || reached.has(use.reading)));
  while (reached.size < steps.length) {
    const left = steps.filter(({ reading }) => !reached.has(reading));
    const next = left.filter(({ depth }) => left.every((other) => other.depth >= depth));
    const narrowed = next.filter((step) => narrowing(step).length > 0);
    const [best] = (narrowed.length > 0 ? narrowed : next)
      .map((step) => ({ step, then: reachedFrom([...reached, step.reading], steps) }))
      .sort((a, b) => b.then.size - a.then.size);
    if (narrowed.length > 0) scanned.push({ ...best.step, tests: narrowing(best.step) });
    reached = best.then;
  }
  return scanned;
}

export function lintIndexes(tables: BlockTables): Finding[] {
  const { input, block, all } = tables;
  if (all.length > MOST_TABLES) return [];
  const steps = pushDownConditions(tables).map(({ reading, clauses, depth }): Step => ({
    reading,
    depth,
    paths: new TableIndexes(input, reading).pathsFor({ type: 'and', parts: clauses }),
    tests: clauses
      .flatMap(testsIn)
      .filter((test) => test.uses.some((use) => use.reading === reading) && !addedColumnOf(test)),
  }));
  const scanned = scannedOf(steps);
  const onlyWarns = scanned.length > 0 && !input.call.settings.lint?.strictIndexes && !lacksLeadingColumn(input, block);
  return scanned.map(({ reading, tests }) => {
    const names = tests.flatMap(({ uses }) => uses.flatMap((use) => (use.reading === reading ? use.column.name : [])));
    return { rule: 'unindexed', detail: `${reading.table.name}: ${[...new Set(names)].join(', ')}`, onlyWarns };
  });
}
