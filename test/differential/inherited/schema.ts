import fc from 'fast-check';
import { EntitySchema } from 'typeorm';
import { dangles, isViolation, keyRules } from '../key-rules';
import { CELLS, isInScope, type Schema, SCOPED_ROWS, SEEN } from '../schema';
import { KeyGenerator } from './generator';
import { ALWAYS_VISIBLE, COLUMNS, KEYS, keysOf } from './tables';

const TABLES = Object.keys(COLUMNS);
const CONSTRAINTS = KEYS.filter((key) => key.isConstraint);
const byTable = (make) => Object.fromEntries(TABLES.map((table) => [table, make(table)]));

function entityOf(table) {
  const relations = keysOf(table)
    .filter((key) => !key.isConstraint)
    .map(({ columns, parent, referenced }) => [
      `to_${columns[0]}`,
      {
        type: 'many-to-one',
        target: parent,
        createForeignKeyConstraints: false,
        joinColumn: columns.map((name, at) => ({ name, referencedColumnName: referenced[at] })),
      },
    ]);
  return new EntitySchema({
    name: table,
    columns: { id: { type: 'int', primary: true }, ...(table === 'tb' && { part: { type: 'int' } }) },
    relations: Object.fromEntries(relations),
  });
}

const FEWEST_ROWS = 5;
const POINTERS = ['ta_id', 'tb_id', 'tc_id', 'ts_id', 'parent_id', 'created_by'];
const rowWith = (pointer, cells) =>
  fc.record({ ...CELLS, ...Object.fromEntries(POINTERS.map((name) => [name, pointer])), ...cells });
const one = fc.constant(1);
const visibleRow = rowWith(fc.constantFrom(...ALWAYS_VISIBLE), {
  tenant_id: one,
  env: fc.constantFrom(...SEEN.env),
  dept_id: one,
  part: one,
  tb_part: one,
});
const anyRow = rowWith(fc.constantFrom(1, 2, 3, 3, 4, 4, 5, 5, 7, 11, null, null), {
  tenant_id: fc.constantFrom(1, 1, 2),
  part: fc.constantFrom(1, 1, 1, 2),
  tb_part: fc.constantFrom(1, 1, 1, 1, 2, null),
});
const rows = fc
  .tuple(
    fc.tuple(...ALWAYS_VISIBLE.map(() => visibleRow)),
    fc.array(anyRow, { minLength: FEWEST_ROWS - ALWAYS_VISIBLE.length, maxLength: 5, size: 'max' }),
  )
  .map((both) => both.flat());

function keepConstraints(data) {
  for (const { table, columns, parent } of CONSTRAINTS)
    for (const row of data[table]) if (row[columns[0]] > data[parent].length) row[columns[0]] = null;
  return data;
}

const inEnv = (alias) => `${alias}.env IN ('pre', 'all')`;
const inScope = `(NOT current_setting('oracle.inherits')::boolean OR a.dept_id IN (1, 2) OR a.create_id = 7)`;
const ofOurRoot = (child) =>
  `EXISTS (SELECT FROM every_ta a WHERE a.id = ${child}.ta_id AND a.tenant_id = 1 AND ${inEnv('a')} AND ${inScope})`;
const POLICIES = {
  ta: SCOPED_ROWS,
  tb: ofOurRoot('tb'),
  tc: `tenant_id = 1 AND (ta_id IS NULL OR EXISTS (SELECT FROM every_ta a WHERE a.id = tc.ta_id AND ${inEnv('a')} AND ${inScope}))`,
  td: 'EXISTS (SELECT FROM tb WHERE tb.id = td.tb_id AND tb.part = td.tb_part)',
  te: `COALESCE(tb_id, tc_id) IS NOT NULL
    AND (tb_id IS NULL OR EXISTS (SELECT FROM tb WHERE tb.id = te.tb_id))
    AND (tc_id IS NULL OR EXISTS (SELECT FROM tc WHERE tc.id = te.tc_id))`,
  tf: `tenant_id = 1 AND ${inEnv('tf')}`,
  ts: 'true',
};

const isOwnInScope = (row) => row.t !== 'ta' || isInScope(row);

/** For a caller who sees these values, by column. */
export function inheritedRules(seen) {
  const rules = keyRules({
    keys: KEYS,
    seen,
    has: (table, column) => COLUMNS[table].includes(column),
    idOf: ({ t, id }) => `${t} ${id}`,
  });
  const inheritedAmong = (all, scopeInherits) =>
    rules.visibleAmong(all).filter((row) => !scopeInherits || rules.isInScope(row, all, isOwnInScope));
  const visibleAmong = (all, scopeInherits) => inheritedAmong(all, scopeInherits).filter(isOwnInScope);
  return { rules, inheritedAmong, visibleAmong };
}

const { rules, inheritedAmong, visibleAmong } = inheritedRules(SEEN);

/** Most tables are isolated through their keys. `restricted` counts deletes that a constraint rightly stopped. */
export const inherited: Schema = {
  columns: COLUMNS,
  constraints: byTable((table) =>
    keysOf(table)
      .filter((key) => key.isConstraint)
      .map(({ columns, parent, referenced }) => `FOREIGN KEY (${columns}) REFERENCES ${parent} (${referenced})`),
  ),
  entities: TABLES.map(entityOf),
  options: { foreignKeys: true, sharedTables: ['ts'] },
  contents: fc.record(byTable(() => rows)).map(keepConstraints),
  Generator: KeyGenerator,
  visibleAmong,
  rowSecurity: [
    // A view reads as its owner, so the root's data scope reaches the children only where their policy says so.
    'CREATE VIEW every_ta AS SELECT * FROM ta',
    'GRANT SELECT ON every_ta TO PUBLIC',
    // Which keys a write may set is for `failureDue` to say.
    ...TABLES.map((table) => `CREATE POLICY visible ON ${table} USING (${POLICIES[table]}) WITH CHECK (true)`),
  ],
  declines: {
    sqlite: ['whose rows this statement may hide'],
    mariadb: [
      'several columns are computed from the row, one after another',
      'its filter reads a parent that this statement deletes from',
      'whose rows this statement may hide',
      'a key cannot be checked that has both VALUES() and a subquery',
    ],
  },
  failureDue(change, scopeInherits) {
    const proposed = change.proposed.filter(({ id }) => id !== null);
    if (rules.violates({ ...change, proposed })) return { verdict: 'violation', accepts: isViolation };
    const left = [...change.after, ...change.hidden];
    if (left.some((row) => CONSTRAINTS.some((key) => dangles(row, key, left))))
      return { verdict: 'restricted', accepts: (error) => /foreign key constraint/i.test(error.message) };
    // A database that checks row by row may miss a row that the statement has just taken out of sight.
    // And an INSERT that plainly gives no owner may be refused unsent, though its SELECT has no row.
    if (rules.violates({ ...change, reachable: inheritedAmong(left, scopeInherits) }))
      return { verdict: 'violation', accepts: isViolation, isOptional: true };
    return undefined;
  },
};
