import fc from 'fast-check';
import { NUMBERS, ROWS, TABLES } from './schema';

const column = fc.constantFrom(...NUMBERS);

/** Each is true of a few rows at most. */
const FILTERS = [
  (t, x, _y, n) => `${t}.${x} = ${n}`,
  (t, x, _y, n) => `${n} = ${t}.${x}`,
  (t, x, _y, n) => `${t}.${x} IN (${n}, ${n + 1})`,
  (t, x, _y, n) => `${t}.${x} BETWEEN ${n} AND ${n + 2}`,
  (t, x) => `${t}.${x} > ${ROWS - 3}`,
  (t, x, _y, n) => `${t}.${x} + 1 = ${n}`,
  (t, x, y, n) => `(${t}.${x}, ${t}.${y}) = (${n}, ${n + 1})`,
  (t, x, y, n) => `(${t}.${x}, ${t}.${y}) > (${ROWS - 3}, ${n})`,
  (t, x, y, n) => `(${t}.${x} = ${n} OR ${t}.${y} = ${n + 1})`,
  (t, _x, _y, n) => `${t}.word = 'w${n}'`,
  (t, _x, _y, n) => `LOWER(${t}.word) = 'w${n}'`,
  (t, _x, _y, n) => `${t}.c + ${t}.d = ${n}`,
  (t, _x, _y, n) => `${t}.a = ${n} AND ${t}.d = 7`,
];

const filter = fc.record({
  shape: fc.constantFrom(...FILTERS),
  table: fc.nat(5),
  columns: fc.shuffledSubarray(NUMBERS, { minLength: 2, maxLength: 2 }),
  value: fc.integer({ min: 10, max: ROWS - 10 }),
});

/** SQLite reads the tables of a RIGHT JOIN in the order of the text, whatever their indexes. */
const joinFor = ({ dialect }) =>
  fc.record({
    table: fc.constantFrom(...TABLES),
    kind: fc.constantFrom('JOIN', 'JOIN', 'LEFT JOIN', dialect === 'sqlite' ? 'LEFT JOIN' : 'RIGHT JOIN'),
    isUsing: fc.boolean(),
    own: column,
    other: column,
    to: fc.nat(1),
  });

/** Reads of one to three tables, with one or two filters. */
export const statementsFor = (database) =>
  fc
    .tuple(
      fc.constantFrom(...TABLES),
      fc.array(joinFor(database), { maxLength: 2 }),
      fc.array(filter, { minLength: 1, maxLength: 2 }),
    )
    .map(([first, joins, filters]) => {
      const joined = joins.map(({ table, kind, isUsing, own, other, to }, at) => {
        const condition = isUsing && at === 0 ? `USING (${own})` : `ON t${at + 1}.${own} = t${to % (at + 1)}.${other}`;
        return ` ${kind} ${table} t${at + 1} ${condition}`;
      });
      const aliases = ['t0', ...joins.map((_join, at) => `t${at + 1}`)];
      const where = filters.map(({ shape, table, columns, value }) =>
        shape(aliases[table % aliases.length], columns[0], columns[1], value),
      );
      return `SELECT ${aliases.map((alias) => `${alias}.*`).join(', ')} FROM ${first} t0${joined.join('')} WHERE ${where.join(' AND ')}`;
    });
