import { DataGuardError } from 'nestjs-data-guard';
import { asSet } from '../../support/cases';
import { COLUMN_OF, LISTED, RELATIONS } from './model';

const TABLES = ['project', 'task', 'tag'];

/** A view reads as its owner, whom no policy binds. */
export const SET_UP = [
  ...TABLES.flatMap((table) => [
    `CREATE VIEW own_${table} AS SELECT * FROM ${table} WHERE tenant_id = 1`,
    `ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY, ALTER tenant_id SET DEFAULT 1`,
    `CREATE POLICY tenant ON ${table} AS RESTRICTIVE USING (tenant_id = 1)`,
  ]),
  'CREATE POLICY open ON tag USING (true)',
  'GRANT ALL ON ALL TABLES IN SCHEMA public TO PUBLIC',
];

function literal(value) {
  if (value instanceof Date)
    return `(timestamptz '${value.toISOString()}' AT TIME ZONE '${Intl.DateTimeFormat().resolvedOptions().timeZone}')`;
  return typeof value === 'string' ? `'${value.replaceAll("'", "''")}' COLLATE "C"` : String(value);
}

const SIGNS = { $lt: '<', $lte: '<=', $gt: '>', $gte: '>=' };

function testSql(name, row, [head, ...rest], operator, value) {
  const [target, , join] = RELATIONS[name][head] ?? [];
  const other = `${row}_`;
  const exists = (condition) =>
    `EXISTS (SELECT FROM own_${target} ${other} WHERE ${join(row, other)} AND ${condition})`;
  if (rest.length > 0) return exists(testSql(target, other, rest, operator, value));
  if (target) return operator === '$elemMatch' ? exists(conditionsSql(target, other, value)) : `NOT ${exists('true')}`;
  const column = `${row}.${COLUMN_OF[head]}`;
  if (SIGNS[operator]) return `COALESCE(${column} ${SIGNS[operator]} ${literal(value)}, false)`;
  return `(${['false', ...(operator === '$in' ? value : [value]).map((each) => `${column} IS NOT DISTINCT FROM ${literal(each)}`)].join(' OR ')})`;
}

function conditionsSql(name, row, conditions = {}) {
  const tests = Object.entries(conditions).flatMap(([path, test]) =>
    Object.entries(test?.constructor === Object ? test : { $eq: test }).map(([operator, value]) => {
      const positive = { $ne: '$eq', $nin: '$in' }[operator];
      return `${positive ? 'NOT ' : ''}${testSql(name, row, path.split('.'), positive ?? operator, value)}`;
    }),
  );
  return `(${['true', ...tests].join(' AND ')})`;
}

function policiesOf(rules, name) {
  const table = name.toLowerCase();
  const [read, create, update, remove] = ['read', 'create', 'update', 'delete'].map((wanted) => {
    const own = rules.filter(
      ({ action, subject }) =>
        [action].flat().some((each) => [wanted, 'manage'].includes(each)) &&
        [subject].flat().some((each) => [name, 'all'].includes(each)),
    );
    const cases = own
      .toReversed()
      .map(({ conditions, inverted }) => `WHEN ${conditionsSql(name, table, conditions)} THEN ${!inverted}`);
    return `CASE ${cases.join(' ')} WHEN true THEN false END`;
  });
  return [
    `CREATE POLICY r ON ${table} FOR SELECT USING (${read})`,
    `CREATE POLICY c ON ${table} FOR INSERT WITH CHECK (${create})`,
    `CREATE POLICY u ON ${table} FOR UPDATE USING (${read} AND ${update}) WITH CHECK (${update})`,
    `CREATE POLICY d ON ${table} FOR DELETE USING (${read} AND ${remove})`,
  ];
}

/**
 * Row security also wants a row that is changed or returned to stay readable, which CASL does not. So the statements
 * that read their own table's columns run with a last rule that lets the caller read all.
 */
const statementsWith = (n) => [
  'SELECT t.id, p.id AS p FROM task t LEFT JOIN project p ON p.id = t.project_id',
  'SELECT t.id, p.id AS p FROM task t FULL JOIN project p ON p.id = t.project_id',
  'SELECT p.id, COUNT(t.id) AS tasks, MAX(u.place) AS most FROM project p LEFT JOIN task t ON t.project_id = p.id LEFT JOIN task u ON u.id = t.parent_id GROUP BY p.id',
  'SELECT id FROM project p WHERE NOT EXISTS (SELECT 1 FROM task WHERE project_id = p.id) UNION ALL SELECT parent_id FROM task',
  'WITH RECURSIVE up AS (SELECT id, parent_id FROM task UNION SELECT t.id, up.parent_id FROM task t JOIN up ON up.id = t.parent_id) SELECT * FROM up',
  `UPDATE task SET project_id = ${n}`,
  `UPDATE project SET place = ${n}, label = 'b'`,
  'UPDATE task SET place = (SELECT MAX(place) FROM project), label = DEFAULT',
  'DELETE FROM task USING project p WHERE p.id = task.project_id',
  'DELETE FROM project WHERE id IN (SELECT project_id FROM task) RETURNING id',
  `INSERT INTO task (id, project_id, place) SELECT id + 10, id, place FROM project WHERE id >= ${n} UNION ALL SELECT 20, 1, 1`,
  'INSERT INTO task (id, parent_id, label) SELECT n + 10, t.id, upper(t.label) FROM generate_series(1, 3) n LEFT JOIN task t ON t.id = n',
  `INSERT INTO project (id, place, is_open) VALUES (9, ${n} + 0, NULL), (10, (SELECT MIN(place) FROM task), DEFAULT)`,
  { readsOwn: 'UPDATE task SET place = place + 1, parent_id = project_id WHERE id % 2 = 0 RETURNING id' },
  { readsOwn: 'UPDATE task t SET label = p.label FROM project p WHERE p.id = t.project_id' },
  {
    readsOwn: `INSERT INTO task (id, place) VALUES (${n}, 1), (9, 2) ON CONFLICT (id) DO UPDATE SET place = EXCLUDED.place`,
  },
];

/** Runs statements through the guard and under the same rules as policies, and gives those that differ. */
export async function compareWithRowSecurity(t, { rules }, n, tally) {
  const runner = t.dataSource.createQueryRunner();
  const raw = (sql) => t.guard.unguarded('test', () => runner.query(sql, undefined, true));
  async function outcomeOf(run) {
    await raw('SAVEPOINT attempt');
    try {
      const { records = [], affected } = await run();
      await raw('RESET ROLE');
      const left = await raw('SELECT t::text AS row FROM task t UNION ALL SELECT p::text FROM project p');
      return JSON.stringify([asSet(records), affected, left.records.map(({ row }) => row).sort()]);
    } catch (error) {
      const isDenial =
        error instanceof DataGuardError
          ? /PERMISSION_DENIED|UPSERT_CONFLICT/.test(error.code)
          : /row-level security/.test(error.message);
      return isDenial ? 'denied' : `${error.message}`;
    } finally {
      await raw('ROLLBACK TO SAVEPOINT attempt');
    }
  }
  const faults = [];
  for (const readsOwn of [false, true]) {
    const given = readsOwn ? [...rules, { action: 'read', subject: 'all' }] : rules;
    await runner.startTransaction();
    await raw('SET LOCAL jit = off');
    for (const sql of LISTED.flatMap((name) => policiesOf(given, name))) await raw(sql);
    for (const sql of statementsWith(n).flatMap((each) =>
      readsOwn ? (each.readsOwn ?? []) : each.readsOwn ? [] : each,
    )) {
      const got = await outcomeOf(() => t.as({ tenantId: 1, rules: given }, () => runner.query(sql, undefined, true)));
      const wanted = await outcomeOf(() => raw('SET LOCAL ROLE pg_monitor').then(() => raw(sql)));
      tally[wanted === 'denied' ? 'denied' : 'allowed']++;
      if (got !== wanted || !/^(denied|\[)/.test(got)) faults.push(JSON.stringify({ sql, got, wanted, rules: given }));
    }
    await runner.rollbackTransaction();
  }
  await runner.release();
  return faults;
}
