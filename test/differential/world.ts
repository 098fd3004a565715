import fc from 'fast-check';
import { AllowFullTableWrite, DataGuardError, DataScope } from 'nestjs-data-guard';
import { asSet } from '../support/cases';
import { under, useDatabase } from '../support/harness';
import { companionsFor } from './companions';
import { statements } from './generator';
import { ownColumns, principal, type Schema } from './schema';

const BATCH = 50;
const RIGHT = /^(equal|collided|violation|restricted|declined|invalid|serverErrs)/;

function tablesOf({ columns }: Schema, defaults, constraints = {}) {
  const definition = (name) =>
    `${name} ${name === 'env' ? 'VARCHAR(9)' : 'INT'}${defaults[name] ? ` DEFAULT ${defaults[name]}` : ''}`;
  return Object.entries(columns).map(([table, names]) => {
    const parts = ['id INT PRIMARY KEY, x INT, y INT', ...names.map(definition), ...(constraints[table] ?? [])];
    return `CREATE TABLE ${table} (${parts.join(', ')})`;
  });
}

const setting = (name) => `NULLIF(current_setting('oracle.${name}', true), '')`;
/** The owner, whom the guard connects as, is not subject to these policies, and gets no defaults. */
const withRowSecurity = (schema: Schema) => [
  ...tablesOf(schema, { tenant_id: `${setting('tenant')}::int`, env: setting('env') }, schema.constraints),
  ...schema.rowSecurity,
  ...Object.keys(schema.columns).flatMap((table) => [
    `ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY`,
    `GRANT ALL ON ${table} TO PUBLIC`,
  ]),
];

/** The write limit refuses a write inside a WITH. */
const uncountable = ({ sql }) => (sql.startsWith('WITH gone') ? AllowFullTableWrite() : []);
const parsed = (texts) => texts.map((text) => JSON.parse(text));
const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

/** Two databases: one with every row and the guard, and a plain copy with only the visible rows. */
export function useWorld(database, schema = ownColumns) {
  const tables = Object.keys(schema.columns);
  const isPostgres = database.dialect === 'postgres';
  const options = { poolSize: 1, logger: undefined };
  // Compiling, or trying every order of, a join of many tiny tables can take minutes.
  const tuning = { postgres: ['SET jit = off'], mariadb: ['SET optimizer_search_depth = 2'], sqlite: [] }[
    database.dialect
  ];
  const guarded = useDatabase(database, {
    ...options,
    entities: schema.entities,
    synchronize: false,
    schema: [...(isPostgres ? withRowSecurity(schema) : tablesOf(schema, {}, schema.constraints)), ...tuning],
  });
  const copy = useDatabase(database, {
    ...options,
    schema: [...tablesOf(schema, { tenant_id: '1', env: "'pre'" }), ...tuning],
  });
  let companions: ReturnType<typeof companionsFor>;
  const visibleAmong = (rows) => schema.visibleAmong(rows, companions.scopeInherits);
  const guardWith = (chosen) =>
    guarded.use({
      tenant: true,
      env: { current: 'pre' },
      limit: false,
      resultSize: { maxRows: 1e6, warnRows: 1e6, maxBytes: '1GB' },
      blockFullTableWrites: false,
      ...schema.options,
      ...(companions = chosen).options,
    });
  const unguarded = (work) => guarded.guard.unguarded('test', work);
  const scope = DataScope();

  async function load(data) {
    const rows = tables.flatMap((t) => data[t].map((row, at) => ({ ...row, t, id: at + 1 })));
    const literal = (value) => (typeof value === 'string' ? `'${value}'` : (value ?? 'NULL'));
    for (const [t, kept] of [
      [guarded, rows],
      [copy, visibleAmong(rows)],
    ]) {
      await t.empty(...[...tables].reverse());
      for (const table of tables) {
        const values = kept
          .filter((row) => row.t === table)
          .map((row) => `(${['id', 'x', 'y', ...schema.columns[table]].map((name) => literal(row[name]))})`);
        if (values.length > 0) await t.raw(`INSERT INTO ${table} VALUES ${values}`);
      }
    }
  }

  const everyColumn = [...new Set(Object.values(schema.columns).flat())];
  // PostgreSQL takes a union of two bare NULLs for text.
  const cell = (table, name) =>
    schema.columns[table].includes(name) ? name : name === 'env' ? 'NULL' : 'NULLIF(0, 0)';
  const everyRow = tables
    .map(
      (table) =>
        `SELECT '${table}' AS t, id, x, y, ${everyColumn.map((name) => `${cell(table, name)} AS ${name}`)} FROM ${table}`,
    )
    .join(' UNION ALL ');
  const dump = async (runner) => asSet(await unguarded(() => runner.query(everyRow)));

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

  /** The failure that is due although the plain statement ran: its verdict, and a test of the error. */
  async function failureDue({ inserted, proposals = [] }, { visible, hidden }, left) {
    if (inserted && parsed(hidden).some(({ t, id }) => t === inserted.table && inserted.ids.includes(id)))
      return { verdict: 'collided', accepts: () => true };
    const proposed = [];
    for (const sql of proposals) proposed.push(...(await copy.raw(sql)));
    const change = { before: parsed(visible), after: parsed(left), hidden: parsed(hidden), proposed };
    return schema.failureDue?.(change, companions.scopeInherits);
  }

  async function isLikeRowSecurity(statement, { all }, result, left) {
    const shown = asSet(visibleAmong(parsed(left)));
    // Row security refuses to write a row out of sight, which the guard allows when a key is cleared.
    if (left.some((text) => !all.includes(text) && !shown.includes(text))) return true;
    const setUp = `SET LOCAL ROLE pg_monitor; SET LOCAL oracle.tenant = 1; SET LOCAL oracle.env = 'pre';
      SET LOCAL oracle.inherits = ${companions.scopeInherits}`;
    const secured = await attempt(guarded, statement, unguarded, setUp);
    return same(secured.result, result) && same(secured.data, shown);
  }

  const isDeclined = ({ code, message }) =>
    code === 'UNSAFE_STATEMENT' && schema.declines?.[database.dialect]?.some((reason) => message.includes(reason));

  async function judge(statement, start): Promise<{ verdict: string; error?: Error }> {
    const expected = await attempt(copy, statement);
    if (expected.error) return { verdict: 'invalid' };
    const { result, data, error } = await attempt(guarded, statement, (work) =>
      guarded.as(principal, () => companions.around(guarded.guard, scope, () => under(uncountable(statement), work))),
    );
    const failedWhole = error && same(data ?? start.all, start.all);
    if (failedWhole && isDeclined(error)) return { verdict: 'declined' };
    const due = statement.isWrite && (await failureDue(statement, start, expected.data));
    if (due && (error || !due.isOptional))
      return { verdict: failedWhole && due.accepts(error) ? due.verdict : 'wrong', error };
    if (error) return { verdict: error instanceof DataGuardError ? 'refused' : 'failed', error };
    const left = statement.isWrite ? [...expected.data, ...start.hidden].sort() : [];
    if (!same(result, expected.result) || !same(data, left)) return { verdict: 'wrong' };
    const isAlike = !isPostgres || (await isLikeRowSecurity(statement, start, result, left));
    return { verdict: isAlike ? 'equal' : 'unlikeRowSecurity' };
  }

  /**
   * In a later row of an INSERT's VALUES, MariaDB's subquery sees the earlier rows, unless it is answered from an index
   * beforehand. Any condition prevents that, so such a difference goes away when the plain statement has one too.
   */
  async function variesByPlan(statement, start) {
    const sql = statement.sql.replace(/(\(SELECT MAX\(o\.id\) FROM \w+ o)\)/g, '$1 WHERE COALESCE(o.x, 0) <> -99)');
    return (
      sql.startsWith('INSERT') &&
      sql !== statement.sql &&
      RIGHT.test((await judge({ ...statement, sql }, start)).verdict)
    );
  }

  /**
   * MariaDB's merging of derived tables gives wrong results of its own on some outer joins. A difference that goes
   * away without it is the server's, and is counted by the side whose result the merging had changed.
   */
  async function secondOpinion(statement, start) {
    const merge = async (state) => {
      for (const t of [guarded, copy]) await t.raw(`SET optimizer_switch = 'derived_merge=${state}'`);
    };
    const merged = await attempt(copy, statement);
    await merge('off');
    const [unmerged, { verdict }] = [await attempt(copy, statement), await judge(statement, start)];
    await merge('on');
    if (!RIGHT.test(verdict)) return (await variesByPlan(statement, start)) ? 'serverErrsOnOwnRows' : verdict;
    return same(merged, unmerged) ? 'serverErrsOnGuarded' : 'serverErrsOnPlain';
  }

  /** `collided` counts inserts that met an invisible row's key, and rightly failed whole. */
  return async function compare(count, seed) {
    const tally = { equal: 0, collided: 0, invalid: 0, refused: 0, failed: 0, wrong: 0, unlikeRowSecurity: 0 };
    const faults = [];
    for (let batch = 0; batch < count / BATCH; batch++) {
      const draw = { seed: seed * 1_000_003 + batch };
      await guardWith(companionsFor(draw.seed));
      await load(fc.sample(fc.noBias(schema.contents), { ...draw, numRuns: 1 })[0]);
      const [all, visible] = [await dump(guarded.dataSource), await dump(copy.dataSource)];
      const start = { all, visible, hidden: all.filter((text) => !visible.includes(text)) };
      for (const statement of fc.sample(statements(database.dialect, schema.Generator), { ...draw, numRuns: BATCH })) {
        const { verdict: first, error } = await judge(statement, start);
        const isDoubted = first === 'wrong' && database.dialect === 'mariadb';
        const verdict = isDoubted ? await secondOpinion(statement, start) : first;
        tally[verdict] = (tally[verdict] ?? 0) + 1;
        const { sql, parameters } = statement;
        if (!RIGHT.test(verdict))
          faults.push({ verdict, batch, features: companions.names, sql, parameters, error: error?.message });
      }
    }
    return { tally, faults: faults.sort((a, b) => a.sql.length - b.sql.length) };
  };
}
