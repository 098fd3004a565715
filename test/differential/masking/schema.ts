import { EntitySchema } from 'typeorm';
import { Generator } from '../generator';
import { ownColumns, type Schema } from '../schema';

const rules = [
  { action: 'manage', subject: 'all' },
  { action: 'read', subject: 'tb', fields: ['y'], conditions: { x: { $in: [1, 2] } }, inverted: true },
];

/** Most of its conditions do without `y`, or nearly every statement would be refused. */
class SparingGenerator extends Generator {
  private conditions = 0;

  condition(scope, ctes, depth) {
    this.conditions++;
    const sql = super.condition(scope, ctes, depth);
    this.conditions--;
    return sql;
  }

  column(scope) {
    const sql = super.column(scope);
    return this.conditions > 0 && this.int(12) > 0 ? sql.replace(/y(?=\W?$)/i, 'x') : sql;
  }
}

/** The generated statements' tables, with one `y` masked, and one hidden row by row. */
export const withHiddenColumns: Schema = {
  ...ownColumns,
  Generator: SparingGenerator,
  entities: [
    new EntitySchema({
      name: 'tb',
      columns: Object.fromEntries(['id', 'x', 'y'].map((each) => [each, { type: 'int', primary: each === 'id' }])),
    }),
  ],
  options: { masking: { columns: { 'ta.y': 'null' } }, permissions: { tables: ['tb'], for: () => rules } },
  shown: (row) => (row.t === 'ta' || (row.t === 'tb' && [1, 2].includes(Number(row.x))) ? { ...row, y: null } : row),
};
