import fc from 'fast-check';
import { DataGuardError } from 'nestjs-data-guard';
import { describe, expect, it } from 'vitest';
import { casesFor, data, restore, schema } from '../support/cases';
import { databases } from '../support/databases';
import { useDatabase } from '../support/harness';
import { mutations } from '../support/mutations';
import { isLong, seed } from '../support/scale';

describe.each(databases.filter(({ name }) => name !== 'pglite'))('mutated statements on $name', (database) => {
  const t = useDatabase(database, { schema, logger: undefined });

  it("give a result or a typed error, and never reach another tenant's rows", { timeout: 1_800_000 }, async () => {
    await t.use({ tenant: true });
    await restore(t);
    const others = await data(t, '<> 1');
    // A mutated recursion may never end, and a mutated DROP may hit the shared table.
    const originals = casesFor(database).filter(
      ({ sql, parameters }) => !parameters && !/RECURSIVE|DROP|BEGIN|SECRET/.test(sql),
    );
    let answered = 0;
    for (const sql of fc.sample(mutations(originals.map((each) => each.sql)), {
      seed,
      numRuns: isLong ? 20_000 : 400,
    })) {
      // Text that is not understood waits for the catalog, so it is told apart first, without waiting.
      const refusal = await Promise.resolve()
        .then(() => void t.as(1, () => t.guard.explain(sql)))
        .catch((error) => error);
      if (refusal) expect(refusal, sql).toBeInstanceOf(DataGuardError);
      if (refusal) continue;
      const { sql: sent, parameters } = t.as(1, () => t.guard.explain(sql));
      const outcome = await t.guard
        .unguarded('test', () => t.dataSource.query(sent, parameters))
        .catch((error) => error);
      expect(outcome instanceof Error ? outcome.message : JSON.stringify(outcome ?? null), sql).not.toMatch(/SECRET/);
      if (outcome instanceof Error) continue;
      answered++;
      if (!/INSERT|UPDATE|DELETE|REPLACE|TRUNCATE|MERGE|INTO/.test(sql)) continue;
      expect(await data(t, '<> 1'), sql).toEqual(others);
      await restore(t);
    }
    expect(answered).toBeGreaterThan(10);
  });
});
