const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

/** Ways of planning that have faults of their own. None may change what a statement means. */
const SWITCHES = {
  mariadb: ['derived_merge'],
  mysql: ['derived_merge', 'semijoin', 'materialization', 'block_nested_loop', 'derived_condition_pushdown'],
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
 * two answers on the same rows, by a switch of the optimiser. It is counted by the side whose answer has changed.
 */
export async function secondOpinion({ name }, trial, statement, start) {
  const before = await trial.plain(statement);
  for (const flag of SWITCHES[name]) {
    await trial.onBoth(`SET optimizer_switch = '${flag}=off'`);
    const [after, { verdict }] = [await trial.plain(statement), await trial.judge(statement, start)];
    await trial.onBoth(`SET optimizer_switch = '${flag}=on'`);
    if (trial.isRight(verdict)) return `serverErrsOn${same(before.result, after.result) ? 'Guarded' : 'Plain'} ${flag}`;
  }
  return (await seesOwnRows(trial, statement, start)) && 'serverErrsOnOwnRows';
}
