import { readFileSync } from 'node:fs';
import { DataGuardError } from 'nestjs-data-guard';
import { beforeAll, describe, expect, it } from 'vitest';
import { databases } from '../support/databases';
import { useDatabase } from '../support/harness';

const read = (name) => readFileSync(`${__dirname}/fixtures/${name}.sql`, 'utf8');
const fixture = read('fixture')
  .split('\n')
  .filter((line) => line && !line.startsWith('--'));
const schema = fixture.filter((sql) => sql.startsWith('CREATE'));
const TENANT_TABLES = ['customer', 'orders', 'item', 'category'];

const cases = ['cases', 'more-cases']
  .flatMap((name) =>
    read(name)
      .split(/^-- case /m)
      .slice(1),
  )
  .map((text) => {
    const [header] = text.split('\n');
    return {
      name: header.split(' ')[0],
      trespass: header.includes(' trespass'),
      on: /on=(\S+)/.exec(header)?.[1].split(','),
      parameters: JSON.parse(/params=(\S+)/.exec(header)?.[1] ?? 'null') ?? undefined,
      sql: text.slice(header.length).trim(),
    };
  });

const asSet = (rows) => rows.map((row) => JSON.stringify(row)).sort();

async function restore(t) {
  await t.empty('region', ...TENANT_TABLES);
  for (const sql of fixture.filter((line) => line.startsWith('INSERT'))) await t.raw(sql);
}

async function data(t, condition) {
  const tables = { region: asSet(condition.startsWith('=') ? await t.raw('SELECT * FROM region') : []) };
  for (const table of TENANT_TABLES)
    tables[table] = asSet(await t.raw(`SELECT * FROM ${table} WHERE COALESCE(tenant_id, 0) ${condition}`));
  return tables;
}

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

  const runs = cases.filter(
    ({ on, name }) =>
      (on?.includes(database.dialect) ?? true) && !(name === 'numbered-placeholders' && database.name !== 'sqljs'),
  );

  it.each(runs)('$name', async ({ sql, parameters, trespass }) => {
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
