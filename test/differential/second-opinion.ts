const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

const without = (flag) => ['optimizer_switch', `'${flag}=off'`];

/** Settings that choose among ways to run a statement, and so must not change its answer. */
const SETTINGS = {
  mariadb: [without('derived_merge')],
  mysql: [
    // An integer expression that passes through a temporary table comes out as a BIGINT.
    ['sql_buffer_result', 'ON'],
    ['internal_tmp_mem_storage_engine', 'MEMORY'],
    ...['derived_merge', 'semijoin', 'materialization', 'block_nested_loop', 'derived_condition_pushdown'].map(without),
  ],
};

/**
 * In a later row of an INSERT's VALUES, InnoDB's subquery sees the earlier rows, unless it is answered from an index
 * beforehand. Any condition prevents that, so such a difference goes away when the plain statement has one too.
 */
async function seesOwnRows({ judge, isRight }, statement, start) {
  const sql = statement.sql.replace(/(\(SELECT MAX\(o\.id\) FROM \w+ o)\)/g, '$1 WHERE COALESCE(o.x, 0) <> -99)');
  return (
    sql.startsWith('INSERT') && sql !== statement.sql && isRight((await judge({ ...statement, sql }, start)).verdict)
  );
}

/**
 * For a difference on MySQL or MariaDB, the verdict that it is the server's, if that can be shown: one text then has
 * two answers on the same rows, by a setting of the server's. It is counted by the side whose answer has changed.
 */
export async function secondOpinion({ name }, trial, statement, start) {
  const before = await trial.plain(statement);
  for (const [setting, value] of SETTINGS[name]) {
    await trial.onBoth(`SET ${setting} = ${value}`);
    const [after, { verdict }] = [await trial.plain(statement), await trial.judge(statement, start)];
    await trial.onBoth(`SET ${setting} = DEFAULT`);
    if (trial.isRight(verdict))
      return `serverErrsOn${same(before.result, after.result) ? 'Guarded' : 'Plain'} ${setting}=${value}`;
  }
  return (await seesOwnRows(trial, statement, start)) && 'serverErrsOnOwnRows';
}
