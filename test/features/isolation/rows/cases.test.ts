import { DataGuardError } from 'nestjs-data-guard';
import { beforeAll, describe, expect, it } from 'vitest';
import { asSet, casesFor, data, restore, schema, TENANT_TABLES } from '../../../support/cases';
import { databases } from '../../../support/databases';
import { useDatabase } from '../../../support/harness';

/** The rows and the count of a result, without what the guard may change: a plan, or a server's remarks. */
function comparable(result, sql) {
  if (sql.startsWith('EXPLAIN')) return undefined;
  if (!Array.isArray(result)) return result?.affectedRows;
  return Array.isArray(result[0]) ? [asSet(result[0]), result[1]] : asSet(result);
}

describe.each(databases)('isolation cases on $name', (database) => {
  const guarded = useDatabase(database, { schema });
  const copy = useDatabase(database, {
    schema: schema.map((sql) => sql.replace('tenant_id INT NOT NULL', '$& DEFAULT 1')),
  });
  beforeAll(() => guarded.use({ tenant: { column: 'tenant_id' } }));

  it.each(casesFor(database))('$name', async ({ sql, parameters, trespass }) => {
    await restore(guarded);
    const [own, others] = [await data(guarded, '= 1'), await data(guarded, '<> 1')];
    const outcome = await guarded.as(1, () => guarded.query(sql, parameters)).catch((error) => error);

    expect(await data(guarded, '<> 1')).toEqual(others);
    expect(outcome instanceof Error ? outcome.message : JSON.stringify(outcome ?? null)).not.toContain('SECRET');
    if (trespass) {
      if (!(outcome instanceof Error)) return;
      expect(outcome).toBeInstanceOf(DataGuardError);
      return expect(await data(guarded, '= 1')).toEqual(own);
    }
    if (outcome instanceof Error) throw outcome;
    await restore(copy);
    for (const table of TENANT_TABLES) await copy.raw(`DELETE FROM ${table} WHERE tenant_id <> 1`);
    expect(comparable(outcome, sql)).toEqual(comparable(await copy.query(sql, parameters), sql));
    expect(await data(guarded, '= 1')).toEqual(await data(copy, '= 1'));
  });
});
