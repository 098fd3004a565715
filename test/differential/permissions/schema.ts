import fc from 'fast-check';
import { EntitySchema } from 'typeorm';
import { ownColumns, type Schema } from '../schema';

const entity = (name, columns, relations = {}) =>
  new EntitySchema({
    name,
    columns: Object.fromEntries(['id', ...columns].map((each) => [each, { type: 'int', primary: each === 'id' }])),
    relations,
  });
const to = (target, name) => ({ type: 'many-to-one', target, joinColumn: { name } }) as const;

/** No statement names `tr`. Its row 8 is barred, and with it what user 8 has made outside department 1. */
const rules = [
  { action: 'manage', subject: 'all' },
  { action: 'manage', subject: ['ta', 'tb'], conditions: { 'creator.x': { $gt: 3 } }, inverted: true },
  { action: 'manage', subject: 'ta', conditions: { dept_id: { $in: [1] } } },
  { action: 'manage', subject: 'tb', conditions: { 'dept.id': 1 } },
];
const isBarred = (row) => ['ta', 'tb'].includes(row.t) && row.create_id === 8 && row.dept_id !== 1;

/** The generated statements' tables, with rows that only permissions hide. */
export const underPermissions: Schema = {
  ...ownColumns,
  columns: { ...ownColumns.columns, tr: [] },
  entities: [
    ...['ta', 'tb'].map((name) =>
      entity(name, ['dept_id', 'create_id'], { creator: to('tr', 'create_id'), dept: to('tr', 'dept_id') }),
    ),
    entity('tr', ['x']),
  ],
  options: { permissions: { tables: ['ta', 'tb'], for: async () => rules } },
  contents: fc
    .tuple(ownColumns.contents)
    .map(([data]) => ({ ...data, tr: [1, 1, 1, 1, 1, 1, 1, 4].map((x) => ({ x })) })),
  visibleAmong: (all) =>
    all.filter((row) => row.t === 'tr' || (!isBarred(row) && ownColumns.visibleAmong([row], false).length > 0)),
  rowSecurity: [
    ...ownColumns.rowSecurity,
    'CREATE POLICY visible ON tr USING (true)',
    ...['ta', 'tb'].map(
      (table) => `CREATE POLICY allowed ON ${table} AS RESTRICTIVE USING (create_id IS DISTINCT FROM 8 OR dept_id = 1)`,
    ),
  ],
};
