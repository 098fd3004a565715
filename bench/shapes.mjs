// Shapes of statement that can be of any size. The benchmark times them, and a test checks what they grow to.
const range = (count, make) => Array.from({ length: count }, (_, at) => make(at + 1));
const [LEVELS, ROWS] = [30, 200];

export const schema = [
  'CREATE TABLE invoice (id INT PRIMARY KEY, tenant_id INT, code INT)',
  'CREATE TABLE line (id INT PRIMARY KEY, invoice_id INT NOT NULL, code INT, FOREIGN KEY (invoice_id) REFERENCES invoice (id))',
  'CREATE TABLE node (id INT PRIMARY KEY, tenant_id INT, parent_id INT, FOREIGN KEY (parent_id) REFERENCES node (id))',
  'CREATE UNIQUE INDEX invoice_code ON invoice (code)',
  'CREATE TABLE level_0 (id INT PRIMARY KEY, tenant_id INT)',
  ...range(
    LEVELS,
    (n) =>
      `CREATE TABLE level_${n} (id INT PRIMARY KEY, up INT NOT NULL, FOREIGN KEY (up) REFERENCES level_${n - 1} (id))`,
  ),
  'INSERT INTO invoice VALUES (0, 1, 0)',
];

const cast = (value, type) =>
  type === 'postgres' ? `${value}::int` : `CAST(${value} AS ${type === 'mariadb' ? 'SIGNED' : 'INT'})`;
const lines = (count, key) => `INSERT INTO line (id, invoice_id) VALUES ${range(count, (n) => `(${n}, ${key(n)})`)}`;
const nodes = (count, write) =>
  `INSERT INTO node (id, parent_id) VALUES ${range(count, (n) => `(${write(n)}, ${n > 1 ? write(n - 1) : 'NULL'})`)}`;
const joins = (count, how) => `SELECT l0.id FROM line l0 ${range(count, (n) => how(`l${n}`, `l${n - 1}`)).join(' ')}`;

/** Each has its usual size, and gives its text for a size and a database. Every `?` stands for 0, the one invoice. */
export const shapes = {
  rows: { size: ROWS, sql: (count) => lines(count, () => '?') },
  'rows with casts': { size: ROWS, sql: (count, type) => lines(count, () => cast('?', type)) },
  'keys from subqueries': { size: ROWS, sql: (count) => lines(count, () => '(SELECT id FROM invoice WHERE code = ?)') },
  'keys to the same table': { size: ROWS, sql: (count) => nodes(count, String) },
  'the same, with casts': { size: ROWS, sql: (count, type) => nodes(count, (n) => cast(n, type)) },
  'parents in a CTE, and children': {
    size: ROWS,
    only: 'postgres',
    sql: (count) =>
      `WITH p AS (INSERT INTO invoice (id) VALUES ${range(count, (n) => `(${n})`)} RETURNING id) ${lines(count, String)}`,
  },
  'a CTE for each parent and child': {
    size: 20,
    only: 'postgres',
    sql: (count) =>
      `WITH ${range(count, (n) => `p${n} AS (INSERT INTO invoice (id) VALUES (${n}) RETURNING id), c${n} AS (INSERT INTO line (id, invoice_id) SELECT ${n}, id FROM p${n})`)} SELECT 1`,
  },
  'IN list': { size: ROWS, sql: (count) => `SELECT id FROM line WHERE id IN (${range(count, () => '?')})` },
  'groups of OR': {
    size: ROWS,
    sql: (count) => `SELECT id FROM line WHERE ${range(count, (n) => `(code = ${n} OR code = ?)`).join(' AND ')}`,
  },
  'joins with ON': {
    size: 20,
    sql: (count) => joins(count, (own, last) => `LEFT JOIN line ${own} ON ${own}.id = ${last}.id`),
  },
  'joins with USING': {
    size: 20,
    sql: (count) =>
      `SELECT ${range(count, (n) => `i${n}.code`)} FROM line ${range(count, (n) => `LEFT JOIN invoice i${n} USING (id)`).join(' ')}`,
  },
  CTEs: { size: 20, sql: (count) => `WITH ${range(count, (n) => `c${n} AS (SELECT id FROM line)`)} SELECT id FROM c1` },
  'UNION arms': {
    size: 20,
    sql: (count) => range(count, () => 'SELECT l.id FROM line l LEFT JOIN invoice USING (code)').join(' UNION '),
  },
  'subqueries in the list': {
    size: 20,
    sql: (count) => `SELECT ${range(count, (n) => `(SELECT MAX(id) FROM invoice WHERE code = ${n})`)}`,
  },
  'key depth': { size: LEVELS / 10, sql: (count) => `SELECT id FROM level_${count}` },
};

/** The text and the values of a shape. */
export function statementOf(shape, count, type) {
  const parameters = [];
  const sql = shape
    .sql(count, type)
    .replace(/\?/g, () => (parameters.push(0), type === 'postgres' ? `$${parameters.length}` : '?'));
  return [sql, parameters];
}

export const shapesFor = (type) => Object.entries(shapes).filter(([, { only = type }]) => only === type);
