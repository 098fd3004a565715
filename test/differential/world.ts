import fc from 'fast-check';
import { DataGuardError, DataScope } from 'nestjs-data-guard';
import { beforeAll } from 'vitest';
import { asSet } from '../support/cases';
import { under, useDatabase } from '../support/harness';
import { statements, TABLES } from './generator';

const SCOPED = ['tenant_id', 'env', 'dept_id', 'create_id'];
const POLICY_COLUMNS = { ta: SCOPED, tb: SCOPED, tc: ['tenant_id'], ts: [] };
const SCOPED_ROWS = "tenant_id = 1 AND env IN ('pre', 'all') AND (dept_id IN (1, 2) OR create_id = 7)";
const VISIBLE = { ta: SCOPED_ROWS, tb: SCOPED_ROWS, tc: 'tenant_id = 1', ts: '1 = 1' };
const principal = { tenantId: 1, userId: 7, scopes: [{ type: 'custom', deptIds: [1, 2] }, { type: 'self' }] };
const BATCH = 50;

const small = fc.constantFrom(1, 2, 3, 4, 'NULL');
const row = fc.record({
  x: small,
  y: small,
  tenant_id: fc.constantFrom(1, 1, 1, 2),
  env: fc.constantFrom("'pre'", "'pre'", "'all'", "'prod'"),
  dept_id: fc.constantFrom(1, 2, 3, 'NULL'),
  create_id: fc.constantFrom(7, 8),
});
const contents = fc.record(
  Object.fromEntries(TABLES.map((table) => [table, fc.array(row, { minLength: 2, maxLength: 7, size: 'max' })])),
);

function schemaWith(defaults) {
  const definition = (name) =>
    `, ${name} ${name === 'env' ? 'VARCHAR(9)' : 'INT'}${defaults[name] ? ` DEFAULT ${defaults[name]}` : ''}`;
  return TABLES.map(
    (table) =>
      `CREATE TABLE ${table} (id INT PRIMARY KEY, x INT, y INT${POLICY_COLUMNS[table].map(definition).join('')})`,
  );
}

const setting = (name) => `NULLIF(current_setting('oracle.${name}', true), '')`;
/** The owner, whom the guard connects as, is not subject to these policies, and gets no defaults. */
const ROW_SECURITY = [
  ...schemaWith({ tenant_id: `${setting('tenant')}::int`, env: setting('env') }),
  ...TABLES.flatMap((table) => [
    `ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY`,
    `CREATE POLICY visible ON ${table} USING (${VISIBLE[table]})`,
    `GRANT ALL ON ${table} TO PUBLIC`,
  ]),
];

const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

/** Two databases: one with every row and the guard, and a plain copy with only the visible rows. */
export function useWorld(database) {
  const isPostgres = database.dialect === 'postgres';
  const options = { poolSize: 1, logger: undefined };
  // Compiling, or trying every order of, a join of many tiny tables can take minutes.
  const tuning = { postgres: ['SET jit = off'], mariadb: ['SET optimizer_search_depth = 2'], sqlite: [] }[
    database.dialect
  ];
  const guarded = useDatabase(database, {
    ...options,
    schema: [...(isPostgres ? ROW_SECURITY : schemaWith({})), ...tuning],
  });
  const copy = useDatabase(database, {
    ...options,
    schema: [...schemaWith({ tenant_id: '1', env: "'pre'" }), ...tuning],
  });
  beforeAll(() =>
    guarded.use({
      tenant: true,
      env: { current: 'pre' },
      limit: false,
      resultSize: { maxRows: 1e6, warnRows: 1e6, maxBytes: '1GB' },
      blockFullTableWrites: false,
    }),
  );
  const unguarded = (work) => guarded.guard.unguarded('test', work);
  const scope = DataScope();

  async function load(data) {
    for (const table of TABLES) {
      const values = data[table].map(
        (each, at) => `(${[at + 1, each.x, each.y, ...POLICY_COLUMNS[table].map((name) => each[name])]})`,
      );
      for (const t of [guarded, copy]) {
        await t.empty(table);
        await t.raw(`INSERT INTO ${table} VALUES ${values}`);
      }
      await copy.raw(`DELETE FROM ${table} WHERE (${VISIBLE[table]}) IS NOT TRUE`);
    }
  }

  async function dump(runner) {
    const select = (table) =>
      `SELECT '${table}' AS t, id, x, y, ${SCOPED.map((name) => `${POLICY_COLUMNS[table].includes(name) ? name : 'NULL'} AS ${name}`)} FROM ${table}`;
    return asSet(await unguarded(() => runner.query(TABLES.map(select).join(' UNION ALL '))));
  }

  /** The outcome and the data that it leaves, which is then rolled back. */
  async function attempt(t, { sql, parameters, isWrite }, around = (work) => work(), setUp?) {
    const runner = t.dataSource.createQueryRunner();
    const inTransaction = isWrite || setUp;
    try {
      if (inTransaction) await runner.startTransaction();
      if (setUp) await unguarded(() => runner.query(setUp));
      const { records = [], affected } = await around(() => runner.query(sql, parameters, true));
      return {
        result: { rows: asSet(records), affected: isWrite ? affected : undefined },
        data: isWrite ? await dump(runner) : [],
      };
    } catch (error) {
      // Only PostgreSQL cannot look at its data after an error, and it keeps none.
      return { error, data: isWrite && !isPostgres ? await dump(runner) : undefined };
    } finally {
      if (inTransaction) await runner.rollbackTransaction();
      await runner.release();
    }
  }

  async function judge(statement, all, hidden) {
    const expected = await attempt(copy, statement);
    if (expected.error) return 'invalid';
    const actual = await attempt(guarded, statement, (work) => guarded.as(principal, () => under(scope, work)));
    const { inserted } = statement;
    if (
      inserted &&
      hidden.map((text) => JSON.parse(text)).some(({ t, id }) => t === inserted.table && inserted.ids.includes(id))
    ) {
      return actual.error && same(actual.data ?? all, all) ? 'collided' : 'wrong';
    }
    if (actual.error) return actual.error instanceof DataGuardError ? 'refused' : 'failed';
    if (
      !same(actual.result, expected.result) ||
      (statement.isWrite && !same(actual.data, [...expected.data, ...hidden].sort()))
    )
      return 'wrong';
    if (!isPostgres) return 'equal';
    const setUp = "SET LOCAL ROLE pg_monitor; SET LOCAL oracle.tenant = 1; SET LOCAL oracle.env = 'pre'";
    const secured = await attempt(guarded, statement, unguarded, setUp);
    return same(secured.result, actual.result) && same(secured.data, expected.data) ? 'equal' : 'unlikeRowSecurity';
  }

  /**
   * MariaDB's merging of derived tables gives wrong results of its own on some outer joins. A difference that goes
   * away without it is the server's, and is counted by the side whose result the merging had changed.
   */
  async function secondOpinion(statement, all, hidden) {
    const merge = async (state) => {
      for (const t of [guarded, copy]) await t.raw(`SET optimizer_switch = 'derived_merge=${state}'`);
    };
    const merged = await attempt(copy, statement);
    await merge('off');
    const [unmerged, verdict] = [await attempt(copy, statement), await judge(statement, all, hidden)];
    await merge('on');
    if (verdict !== 'equal') return verdict;
    return same(merged, unmerged) ? 'serverErrsOnGuarded' : 'serverErrsOnPlain';
  }

  /** `collided` counts inserts that met an invisible row's key, and rightly failed whole. */
  return async function compare(count, seed) {
    const tally = { equal: 0, collided: 0, invalid: 0, refused: 0, failed: 0, wrong: 0, unlikeRowSecurity: 0 };
    const faults = [];
    for (let batch = 0; batch < count / BATCH; batch++) {
      const draw = { seed: seed * 1_000_003 + batch };
      await load(fc.sample(fc.noBias(contents), { ...draw, numRuns: 1 })[0]);
      const [all, visible] = [await dump(guarded.dataSource), await dump(copy.dataSource)];
      const hidden = all.filter((text) => !visible.includes(text));
      for (const statement of fc.sample(statements(database.dialect), { ...draw, numRuns: BATCH })) {
        let verdict = await judge(statement, all, hidden);
        if (verdict === 'wrong' && database.dialect === 'mariadb')
          verdict = await secondOpinion(statement, all, hidden);
        tally[verdict] = (tally[verdict] ?? 0) + 1;
        if (!/^(equal|collided|invalid|serverErrs)/.test(verdict)) faults.push({ verdict, batch, sql: statement.sql });
      }
    }
    return { tally, faults: faults.sort((a, b) => a.sql.length - b.sql.length) };
  };
}
