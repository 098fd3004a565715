import fc from 'fast-check';
import { beforeAll, describe, expect, it } from 'vitest';
import { databases } from '../support/databases';
import { useDatabase } from '../support/harness';
import { isLong, seed } from '../support/scale';
import { statementsFor } from './unindexed/generator';
import { scansWhole } from './unindexed/plans';
import { schemaFor } from './unindexed/schema';

const OTHER_RULES = ['noWhere', 'or', 'notEqual', 'notIn', 'functionOnColumn', 'leadingWildcard', 'subquery'];

describe.each(databases)('the rule `unindexed` on $name', (database) => {
  const t = useDatabase(database, { schema: schemaFor(database), logger: undefined });
  const count = isLong ? 10_000 : database.name === 'pglite' ? 100 : 300;
  const off = Object.fromEntries(OTHER_RULES.map((rule) => [rule, false]));
  beforeAll(() => t.use({ lint: { ...off, mode: 'throw', strictIndexes: true } }));

  const isRefused = (sql) =>
    t.guard.explainAsync(sql).then(
      () => false,
      (error) => (error.code === 'LINT_VIOLATION' ? true : Promise.reject(error)),
    );

  it("agrees with the database's EXPLAIN", { timeout: 1_800_000 }, async () => {
    const found = { indexed: [], scans: [], falseAlarms: [], missed: [] };
    for (const sql of fc.sample(statementsFor(database), { numRuns: count, seed })) {
      const scans = await t.guard.unguarded('oracle', () => scansWhole(database, t.dataSource, sql));
      if (scans === undefined) continue;
      const refused = await isRefused(sql);
      found[scans ? (refused ? 'scans' : 'missed') : refused ? 'falseAlarms' : 'indexed'].push(sql);
    }
    console.log(
      database.name,
      Object.entries(found)
        .map(([name, { length }]) => `${name} ${length}`)
        .join(', '),
    );
    // What is left over is under "Limits" in docs/contributing/evidence.md.
    expect(found.falseAlarms.length, found.falseAlarms.slice(0, 5).join('\n')).toBeLessThanOrEqual(count * 0.005);
    expect(found.missed.length, found.missed.slice(0, 5).join('\n')).toBeLessThanOrEqual(count * 0.03);
    expect(Math.min(found.indexed.length, found.scans.length)).toBeGreaterThan(count / 5);
  });
});
