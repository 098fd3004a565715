import fc from 'fast-check';
import { DataGuardError, DataScope } from 'nestjs-data-guard';
import { describe, expect, it } from 'vitest';
import { casesFor, data, restore, schema } from '../../../support/cases';
import { where } from '../../../support/databases';
import { under, useDatabase } from '../../../support/harness';
import { mutations } from '../../../support/mutations';
import { isLong, seed } from '../../../support/scale';

describe.each(where(({ name }) => name !== 'pglite'))('mutated statements on $name', (database) => {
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
      // A refusal is told apart first, so that what is sent below is exactly what the guard would send.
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

  it('give a plan or a typed error with every guard on', { timeout: 1_800_000 }, async () => {
    await t.use({
      tenant: true,
      env: { current: 'pre', column: 'code' },
      audit: { updatedBy: 'note' },
      lint: true,
      tableNames: { item: () => 'item' },
    });
    const scoped = DataScope({ deptColumn: 'customer_id', ownerColumn: 'amount' });
    const principal = { tenantId: 1, userId: 1, deptId: 1, scopes: [{ type: 'dept' }, { type: 'self' }] };
    const untyped = fc
      .sample(mutations(casesFor(database).map(({ sql }) => sql)), { seed, numRuns: isLong ? 100_000 : 3000 })
      .filter((sql) => {
        try {
          return !t.as(principal, () => under(scoped, () => t.guard.explain(sql)));
        } catch (error) {
          return !(error instanceof DataGuardError);
        }
      });
    expect(untyped.slice(0, 5)).toEqual([]);
  });
});
