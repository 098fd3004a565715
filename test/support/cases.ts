import { readFileSync } from 'node:fs';

const read = (name) => readFileSync(`${__dirname}/../features/isolation/rows/fixtures/${name}.sql`, 'utf8');
const fixture = read('fixture').split('\n');
export const schema = fixture.filter((sql) => sql.startsWith('CREATE'));
export const TENANT_TABLES = ['customer', 'orders', 'item', 'category'];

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
      not: /not=(\S+)/.exec(header)?.[1],
      parameters: JSON.parse(/params=(\S+)/.exec(header)?.[1] ?? 'null') ?? undefined,
      sql: text.slice(header.length).trim(),
    };
  });

/** `on=` names dialects, or single drivers. `not=` names a driver that lacks the syntax. */
export const casesFor = ({ dialect, name }) =>
  cases.filter(({ on, not }) => not !== name && (!on || on.includes(dialect) || on.includes(name)));

export const asSet = (rows) => rows.map((row) => JSON.stringify(row)).sort();

export async function restore(t) {
  await t.empty('region', ...TENANT_TABLES);
  for (const sql of fixture.filter((line) => line.startsWith('INSERT'))) await t.raw(sql);
}

/** The rows whose tenant meets the condition. The shared table counts as the caller's. */
export async function data(t, condition) {
  const tables = { region: asSet(condition.startsWith('=') ? await t.raw('SELECT * FROM region') : []) };
  for (const table of TENANT_TABLES)
    tables[table] = asSet(await t.raw(`SELECT * FROM ${table} WHERE COALESCE(tenant_id, 0) ${condition}`));
  return tables;
}
