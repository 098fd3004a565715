/** A table with an id, the columns, and a nullable key for each entry of `keys`. */
export const tableOf = (name, columns, keys = {}) =>
  `CREATE TABLE ${name} (${[
    'id INT PRIMARY KEY',
    ...columns,
    ...Object.keys(keys).map((key) => `${key} INT`),
    ...Object.entries(keys).map(([key, parent]) => `FOREIGN KEY (${key}) REFERENCES ${parent} (id)`),
  ].join(', ')})`;

const UNCHECKED = {
  postgres: 'SET session_replication_role = replica',
  mariadb: 'SET foreign_key_checks = 0',
  sqlite: 'PRAGMA foreign_keys = OFF',
};

/** Sends statements that no constraint stops, as after an import. The data source must have one connection. */
export async function loosely(t, { dialect }, statements) {
  for (const sql of [UNCHECKED[dialect], ...statements]) await t.raw(sql);
}
