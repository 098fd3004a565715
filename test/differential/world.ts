import fc from 'fast-check';
import { AllowFullTableWrite, DataGuardError, DataScope } from 'nestjs-data-guard';
import { beforeAll } from 'vitest';
import { asSet } from '../support/cases';
import { under, useDatabase } from '../support/harness';
import { companionsFor } from './companions';
import { statements } from './generator';
import { lockProbe, locksAgree } from './locks';
import { secondOpinion } from './second-opinion';
import { judgeSharing } from './sharing';
import { ownColumns, principal, type Schema } from './schema';

const BATCH = 50;
const MAX_ROWS = 1e6;
const RIGHT = /^(equal|spared|collided|violation|restricted|declined|invalid|serverErrs)/;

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
  // A generated join can have more rows than the heap holds.
  const bounded = database.dialect === 'mariadb' ? [`SET sql_select_limit = ${MAX_ROWS + 1}`] : [];
  const copy = useDatabase(database, {
    ...options,
    schema: [...tablesOf(schema, { tenant_id: '1', env: "'pre'" }), ...tuning, ...bounded],
  });
  let companions: ReturnType<typeof companionsFor>;
  const visibleAmong = (rows) => schema.visibleAmong(rows, companions.scopeInherits);
  const shown = (row) => schema.shown?.(row) ?? row;
  const guardWith = (chosen) =>
    guarded.use({
      tenant: true,
      env: { current: 'pre' },
      limit: false,
      resultSize: { maxRows: MAX_ROWS, warnRows: MAX_ROWS, maxBytes: '1GB' },
      blockFullTableWrites: false,
      ...schema.options,
      ...(companions = chosen).options,
    });
  const unguarded = (work) => guarded.guard.unguarded('test', work);
  const scope = DataScope();
  const probes = new Map();
  beforeAll(async () => {
    for (const t of database.isServer ? [guarded, copy] : []) probes.set(t, await lockProbe(t.options, tables));
    return () => Promise.all([...probes.values()].map(({ close }) => close()));
  });

  async function load(data) {
    const rows = tables.flatMap((t) => data[t].map((row, at) => ({ ...row, t, id: at + 1 })));
    const literal = (value) => (typeof value === 'string' ? `'${value}'` : (value ?? 'NULL'));
    for (const [t, kept] of [
      [guarded, rows],
      [copy, visibleAmong(rows).map(shown)],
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
  // MySQL gives a union with a computed integer as text.
  const numbered = (row) => ({
    ...row,
    ...Object.fromEntries(
      ['id', ...everyColumn].flatMap((name) =>
        name === 'env' || (row[name] ?? null) === null ? [] : [[name, Number(row[name])]],
      ),
    ),
  });
  const dump = async (runner) => asSet((await unguarded(() => runner.query(everyRow))).map(numbered));

  /** MySQL widens a computed integer in a temporary table, and it then arrives as text. */
  const narrowed = (row) =>
    schema.shown && database.dialect === 'mariadb'
      ? Object.fromEntries(Object.entries(row).map(([name, value]) => [name, value === null ? null : Number(value)]))
      : row;

  /** The outcome and the data that it leaves, which is then rolled back. */
  async function attempt(t, { sql, parameters, isWrite, lockedTables }, around = (work) => work(), setUp?) {
    const runner = t.dataSource.createQueryRunner();
    const inTransaction = isWrite || setUp || lockedTables;
    try {
      if (inTransaction) await runner.startTransaction(lockedTables && 'READ COMMITTED');
      if (setUp) await unguarded(() => runner.query(setUp));
      const { records = [], affected } = await around(() => runner.query(sql, parameters, true));
      return {
        result: { rows: asSet(records.map(narrowed)), affected: isWrite ? affected : undefined },
        data: isWrite ? await dump(runner) : [],
        locked: lockedTables && !setUp && (await probes.get(t).locked()),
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
    for (const sql of proposals) proposed.push(...(await copy.raw(sql)).map(numbered));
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
    (code === 'COLUMN_MASKED' && /would (give a|be) wrong/.test(message)) ||
    (code === 'UNSAFE_STATEMENT' && schema.declines?.[database.dialect]?.some((reason) => message.includes(reason)));

  const throughGuard = (statement) =>
    attempt(guarded, statement, (work) =>
      guarded.as(principal, () => companions.around(guarded.guard, scope, () => under(uncountable(statement), work))),
    );
  const answerOf = ({ result, error }) => JSON.stringify(error ? (error.code ?? 'error') : result);
  /** What the guard has first answered to each statement of the batch. */
  const answers = new Map();

  async function judge(statement, start): Promise<{ verdict: string; error?: Error; result?; wanted? }> {
    const expected = await attempt(copy, statement);
    if (expected.error) return { verdict: 'invalid' };
    const outcome = await throughGuard(statement);
    const { result, data, error } = outcome;
    if (!answers.has(statement)) answers.set(statement, answerOf(outcome));
    const failedWhole = error && same(data ?? start.all, start.all);
    if (error?.code === 'RESULT_TOO_LARGE' && expected.result.rows.length > MAX_ROWS) return { verdict: 'declined' };
    if (failedWhole && isDeclined(error)) return { verdict: 'declined' };
    if (statement.isWrite && schema.sharedAmong) {
      const verdict = judgeSharing(schema, statement, start, expected, outcome);
      const isAsked = isPostgres && verdict === 'equal' && !schema.judgesOnlyOthers;
      const isAlike = !isAsked || (await isLikeRowSecurity(statement, start, result, data));
      return { verdict: isAlike ? verdict : 'unlikeRowSecurity', error };
    }
    const due = statement.isWrite && (await failureDue(statement, start, expected.data));
    if (due && (error || !due.isOptional))
      return { verdict: failedWhole && due.accepts(error) ? due.verdict : 'wrong', error };
    if (failedWhole && error.code === 'ER_GET_ERRNO') return { verdict: 'serverErrsInEngine', error };
    if (error) return { verdict: error instanceof DataGuardError ? 'refused' : 'failed', error };
    const left = statement.isWrite ? [...expected.data, ...start.hidden].sort() : [];
    if (!same(result, expected.result) || !same(data, left))
      return { verdict: 'wrong', result, wanted: expected.result };
    if (
      statement.lockedTables &&
      !locksAgree(
        database,
        statement,
        expected,
        outcome,
        parsed(start.visible).map(({ t, id }) => `${t} ${id}`),
      )
    )
      return { verdict: 'otherLocks' };
    // Row security shows a locking read only the rows that may be changed.
    const isAsked = isPostgres && !schema.shown && !(schema.sharedAmong && statement.lockedTables);
    const isAlike = !isAsked || (await isLikeRowSecurity(statement, start, result, left));
    return { verdict: isAlike ? 'equal' : 'unlikeRowSecurity' };
  }

  /** Gives every hidden row other values, and leaves it hidden. */
  async function replaceHidden({ hidden }) {
    for (const table of tables) {
      const ids = parsed(hidden).flatMap(({ t, id }) => (t === table ? id : []));
      const next = (name, step) => `${name} = NULLIF((COALESCE(${name}, 0) + ${step}) % 5, 0)`;
      if (ids.length > 0)
        await guarded.raw(`UPDATE ${table} SET ${next('x', 1)}, ${next('y', 2)} WHERE id IN (${ids})`);
    }
  }

  const trial = {
    judge,
    plain: (statement) => attempt(copy, statement),
    async onBoth(sql) {
      for (const t of [guarded, copy]) await t.raw(sql);
      // A new guard has nothing cached.
      await guardWith(companions);
    },
    isRight: (verdict) => RIGHT.test(verdict),
  };

  /** `collided` counts inserts that met an invisible row's key, and rightly failed whole. */
  return async function compare(count, seed) {
    const tally = {
      equal: 0,
      collided: 0,
      invalid: 0,
      refused: 0,
      failed: 0,
      wrong: 0,
      unlikeRowSecurity: 0,
      lockingReads: 0,
    };
    const faults = [];
    for (let batch = 0; batch < count / BATCH; batch++) {
      const draw = { seed: seed * 1_000_003 + batch };
      const note = (verdict, { sql, parameters }, more = {}) => {
        tally[verdict] = (tally[verdict] ?? 0) + 1;
        const fault = { verdict, batch, features: companions.names, sql, parameters, ...more };
        if (!RIGHT.test(verdict)) faults.push(fault);
        else if (verdict.startsWith('serverErrs')) console.log(JSON.stringify(fault));
      };
      await guardWith(companionsFor(draw.seed));
      await load(fc.sample(fc.noBias(schema.contents), { ...draw, numRuns: 1 })[0]);
      const [all, visible] = [await dump(guarded.dataSource), await dump(copy.dataSource)];
      const start = {
        all,
        visible,
        hidden: all.filter((text) => !visible.includes(asSet([shown(JSON.parse(text))])[0])),
      };
      answers.clear();
      const generated = statements(database.dialect, schema.Generator, database.isServer);
      for (const statement of fc.sample(generated, { ...draw, numRuns: BATCH })) {
        if (schema.shown && statement.isWrite) continue;
        const { verdict: first, error, result, wanted } = await judge(statement, start);
        const isDoubted = ['wrong', 'failed'].includes(first) && database.dialect === 'mariadb';
        const verdict =
          (isDoubted && (await secondOpinion(database, trial, statement, start, { result, wanted }))) || first;
        note(verdict, statement, {
          error: error?.message,
          result: JSON.stringify(result),
          wanted: JSON.stringify(wanted),
        });
        // Its answer is known to be the server's mistake, and is counted once.
        if (verdict.startsWith('serverErrsOnGuarded')) answers.delete(statement);
        if (statement.lockedTables && first === 'equal') tally.lockingReads++;
      }
      await replaceHidden(start);
      for (const [statement, answer] of answers) {
        const second = answerOf(await throughGuard(statement));
        if (second === answer) continue;
        const isServers = [answer, second].includes('"ER_GET_ERRNO"');
        note(isServers ? 'serverErrsInEngine' : 'dependsOnHidden', statement, { answer, second });
      }
    }
    return { tally, faults: faults.sort((a, b) => a.sql.length - b.sql.length) };
  };
}
