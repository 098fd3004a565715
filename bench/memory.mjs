// Reads a result of 500 MB on each driver, in a process of its own, and reports how far the process grew.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { heading, open, withDatabase } from './common.mjs';

const ROWS = 5000;
const BYTES = 100 * 1024;
const sqlite = `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${ROWS}) SELECT i, hex(zeroblob(${BYTES / 2})) || i AS body FROM n`;
const SQL = {
  postgres: `SELECT i, repeat('x', ${BYTES}) || i AS body FROM generate_series(1, ${ROWS}) i`,
  mariadb: `SELECT seq AS i, CONCAT(REPEAT('x', ${BYTES}), seq) AS body FROM seq_1_to_${ROWS}`,
  'better-sqlite3': sqlite,
  sqljs: sqlite,
};

async function measure(connection, mode) {
  const { dataSource } = await open(connection, { limit: false, resultSize: mode !== 'without the cap' });
  const read = async (target) => {
    await target.query('SELECT 1');
    const before = process.memoryUsage.rss();
    const outcome = await (mode === 'in a transaction' ? target : dataSource).query(SQL[connection.type]).then(
      (rows) => `${rows.length} rows`,
      (error) => error.code,
    );
    await target.query('SELECT 1');
    return `+${((process.resourceUsage().maxRSS * 1024 - before) / 2 ** 20).toFixed(0)} MB, ${outcome}`;
  };
  console.log(await (mode === 'in a transaction' ? dataSource.transaction(read) : read(dataSource)));
  await dataSource.destroy();
}

function row(connection) {
  const run = (mode) =>
    execFileSync(process.execPath, [fileURLToPath(import.meta.url), JSON.stringify(connection), mode], {
      encoding: 'utf8',
    }).trim();
  return Object.fromEntries(['without the cap', 'with the cap', 'in a transaction'].map((mode) => [mode, run(mode)]));
}

if (process.argv[2]) await measure(JSON.parse(process.argv[2]), process.argv[3]);
else {
  heading('Peak resident memory above the start, for a result of 500 MB');
  console.table({
    postgres: await withDatabase('postgres', row),
    mariadb: await withDatabase('mariadb', row),
    'better-sqlite3': row({ type: 'better-sqlite3', database: ':memory:' }),
    sqljs: row({ type: 'sqljs' }),
  });
}
