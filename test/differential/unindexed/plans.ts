/** PostgreSQL also has an "Index Cond" for a later column of an index, and then reads all of it. */
const FIRST_COLUMNS = { ta_bc: /\(b[ ,]/, tc_ca: /\(c[ ,]/ };

function postgresScans(node) {
  const [index, condition] = [node['Index Name'], node['Index Cond']];
  // That one is partial, and holds one row.
  const isWhole = index && index !== 'tb_a' && !(condition && (FIRST_COLUMNS[index]?.test(condition) ?? true));
  return node['Node Type'] === 'Seq Scan' || isWhole || (node.Plans ?? []).some(postgresScans);
}

/** Whether the plan reads all of a table or of an index. Undefined if the database sees that no row can match. */
export async function scansWhole({ dialect }, dataSource, sql) {
  if (dialect === 'sqlite') {
    const steps = await dataSource.query(`EXPLAIN QUERY PLAN ${sql}`);
    return steps.some(({ detail }) => /^SCAN (?!.*INDEX tb_a)|AUTOMATIC|ANY\(/.test(detail));
  }
  if (dialect === 'mariadb') {
    const steps = await dataSource.query(`EXPLAIN ${sql}`);
    if (steps.some(({ Extra }) => /Impossible|no matching|not found/i.test(Extra))) return undefined;
    return steps.some(({ type, Extra }) => ['ALL', 'index'].includes(type) && !/Range checked/.test(Extra));
  }
  const [{ 'QUERY PLAN': plans }] = await dataSource.transaction(async (manager) => {
    await manager.query(
      'SET LOCAL enable_seqscan = off; SET LOCAL enable_hashjoin = off; SET LOCAL enable_mergejoin = off; SET LOCAL jit = off',
    );
    return manager.query(`EXPLAIN (FORMAT JSON) ${sql}`);
  });
  return JSON.stringify(plans).includes('"One-Time Filter":"false"')
    ? undefined
    : Boolean(postgresScans(plans[0].Plan));
}
