import { EntitySchema } from 'typeorm';
import { placeholders } from '../../support/databases';
import { range } from '../../support/harness';
import { LANES } from './programs';

export const lanes = range(LANES);
/** A sweep reaches more rows than this, and every other write at most as many. */
export const MOST_ROWS = 3;

const int = (more = {}) => ({ type: 'int', ...more });
const owned = { id: int({ primary: true }), tenantId: int({ name: 'tenant_id' }) };

export const entities = lanes.flatMap((lane) => [
  new EntitySchema({ name: `cell_${lane}`, columns: { ...owned, n: int(), shelf: int() } }),
  new EntitySchema({ name: `log_${lane}`, columns: { ...owned, cellId: int({ name: 'cell_id' }) } }),
]);

export const tablesOf = (lane) => ['heard', 'pledge', 'log', 'gate', 'cell'].map((name) => `${name}_${lane}`);

export const schemaFor = ({ dialect }) =>
  [
    'CREATE TABLE dept (id INT PRIMARY KEY)',
    'INSERT INTO dept VALUES (1), (2)',
    ...lanes.flatMap((lane) => [
      `CREATE TABLE cell_${lane} (id INT PRIMARY KEY, tenant_id INT, dept_id INT, shelf INT, n INT)`,
      `CREATE TABLE log_${lane} (id INT PRIMARY KEY, tenant_id INT, cell_id INT, FOREIGN KEY (cell_id) REFERENCES cell_${lane} (id))`,
      `CREATE TABLE pledge_${lane} (id INT PRIMARY KEY, gate_id INT${
        dialect === 'mariadb' ? '' : ` REFERENCES gate_${lane} (id) DEFERRABLE INITIALLY DEFERRED`
      })`,
      `CREATE TABLE heard_${lane} (id INT)`,
    ]),
  ].toSpliced(2, 0, ...lanes.map((lane) => `CREATE TABLE gate_${lane} (id INT PRIMARY KEY, n INT)`));

export const freshRows = (lane) => [
  ...tablesOf(lane).map((table) => `DELETE FROM ${table}`),
  `INSERT INTO cell_${lane} VALUES ${range(5, (id) => `(${id}, 1, 2, ${id < 3 ? 1 : 2}, 0)`).join(', ')}`,
  `INSERT INTO log_${lane} VALUES (0, 1, 1)`,
  `INSERT INTO gate_${lane} VALUES (1, 0)`,
  `INSERT INTO pledge_${lane} VALUES (1, 1)`,
];

/** Those that add the row of their id to the lane's log. */
export const LOGGING = ['log', 'logBuilt', 'saveNew'];

/** What each kind of operation does. A fold gives another number if any two of them change places. */
export function operationsOf(database, lane, manager, id) {
  const [cell, log] = [`cell_${lane}`, `log_${lane}`];
  const send = (sql, parameters?) => manager.query(placeholders(database, sql), parameters);
  const folded = (step) => `(n * 3 + ${step}) % 1000003`;
  const entry = () => ({ id, tenantId: 1, cellId: 1 });
  const silent = (work) => () => work().then(() => undefined);
  const writes = {
    fold: () => send(`UPDATE ${cell} SET n = ${folded('?')} WHERE shelf = 1`, [id]),
    foldByKey: () => send(`UPDATE ${cell} SET n = ${folded('?')} WHERE id = 1`, [id]),
    foldBuilt: () => manager.update(cell, { shelf: 1 }, { n: () => folded(id) }),
    sweep: () => send(`UPDATE ${cell} SET n = ${folded('?')} WHERE shelf > 0`, [id]),
    log: () => send(`INSERT INTO ${log} (id, tenant_id, cell_id) VALUES (?, 1, ?)`, [id, 1]),
    logBuilt: () => manager.insert(log, entry()),
    saveNew: () => manager.save(log, entry()),
    saveOld: () => manager.save(cell, { id: 2, n: id }),
    duplicate: () => send(`INSERT INTO ${log} (id, tenant_id, cell_id) VALUES (?, 1, ?)`, [0, 1]),
    badValue: () => send(`INSERT INTO ${log} (id, tenant_id, cell_id) VALUES (?, 1, ?)`, [id, 'none']),
    // It fails at the commit.
    breakPledges: () => send(`UPDATE pledge_${lane} SET gate_id = 9 WHERE gate_id > 0`),
  };
  return {
    ...Object.fromEntries(Object.entries(writes).map(([name, write]) => [name, silent(write)])),
    read: async () => (await send(`SELECT n FROM ${cell} WHERE id < ? ORDER BY id`, [4])).map(({ n }) => n),
    readEntities: async () => (await manager.find(log, { order: { id: 'ASC' } })).map((row) => row.id),
  };
}
