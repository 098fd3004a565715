import type { Column, Table } from '../../catalog/table';
import type { Sql } from '../../pipeline/guard';
import type { Model, ModelRelation, Property } from '../../pipeline/model';
import { quoteName } from '../../sql/names';
import type { Key } from '../foreign-keys/keys';
import { inList } from '../row-filter/in-list';
import { uncheckable } from '../row-filter/parts';
import { Comparison } from './comparison';
import { and, not } from '../row-filter/logic';
import type { Condition, RelatedRows, Row } from './related-rows';
import { Mistaken, type Test } from './rule-set';

/** A table, and the entities by whose properties a condition names its columns. Without one, it names the columns. */
export interface Subject {
  readonly table: Table;
  readonly models: readonly Model[];
}

/** A condition, and the columns of its own row that it reads. */
export interface Resolved {
  readonly columns: readonly Column[];
  readonly holds: Condition;
}

export const every = (all: readonly Resolved[]): Resolved => ({
  columns: all.flatMap(({ columns }) => columns),
  holds: (row) => and(all.map(({ holds }) => holds(row))),
});

const opposite = ({ columns, holds }: Resolved): Resolved => ({ columns, holds: (row) => not(holds(row)) });

/** Resolves the conditions of one rule, which `rule` names in errors. */
export class Conditions {
  constructor(
    private readonly related: RelatedRows,
    private readonly rule: string,
  ) {}

  of(tests: readonly Test[], subject: Subject): Resolved {
    return every(
      tests.map((test) => {
        const resolved = this.along(test.path, test, subject);
        return test.isNegated ? opposite(resolved) : resolved;
      }),
    );
  }

  /** Which rows of its table are the entity's. */
  ownRowsOf({ discriminator }: Model, table: Table): Resolved {
    if (!discriminator) return every([]);
    const { column, values } = discriminator;
    const { dialect } = this.related.input.catalog;
    return this.onColumn(table, column, (sql) => inList(dialect, sql, () => values));
  }

  private along(path: string, test: Test, { table, models }: Subject): Resolved {
    for (const model of models) {
      const relation = model.relationIn(path);
      if (relation) return this.through(relation, path.slice(relation.name.length + 1), test, table, model);
      const property = model.propertyAt(path);
      if (property) return this.compared(property, test, table);
    }
    if (models.length === 0 && table.columns.some(({ name }) => name === path))
      return this.compared({ column: path }, test, table);
    throw new Mistaken(
      `names "${test.path}", and "${models.at(0)?.name ?? table.name}" has no stored property "${path}"`,
    );
  }

  private compared(property: Property, test: Test, table: Table): Resolved {
    if (test.within) throw new Mistaken(`has $elemMatch on "${test.path}", which is no to-many relation`);
    const column = this.related.columnOf(table, property.column);
    const comparison = new Comparison(test, column, property, this.related.input.catalog.dialect, this.rule);
    return {
      columns: [column],
      holds: (row) => {
        const sql = this.valueIn(row, column);
        if (sql) return comparison.of(sql);
        // A new id is none that a rule could know of.
        if (comparison.isEquality) return false;
        throw uncheckable(table, column, 'the database would draw its value');
      },
    };
  }

  /** `rest` is the path behind the relation. */
  private through(relation: ModelRelation, rest: string, test: Test, start: Table, owner: Model): Resolved {
    const { related } = this;
    const { model, hops, isToMany, isToParent } = relation;
    const keys: Key[] = [];
    for (const hop of hops) keys.push(related.keyOf(keys.at(-1)?.parent ?? start, owner, hop));
    const table = keys.at(-1)?.parent as Table;
    const isAbsence = rest === '' && !isToMany && test.operator === '$eq' && test.takesNull === true;
    if (rest === '' && !isAbsence && !(isToMany && test.within)) {
      const remedy = isToMany ? 'Use $elemMatch' : 'Name one of its properties';
      throw new Mistaken(`compares the relation "${test.path}" itself. ${remedy}, as in "${test.path}.id"`);
    }
    const subject = { table, models: [model] };
    const asked = rest === '' ? this.of(test.within ?? [], subject) : this.along(rest, test, subject);
    // A membership that was soft-deleted grants nothing. A parent stays one, so that its rows can be deleted and restored with it.
    const mark = isToParent ? undefined : model.softDeleteColumn;
    const isLive = mark !== undefined && !asked.columns.includes(related.columnOf(table, mark));
    const { holds } = every([
      this.ownRowsOf(model, table),
      ...(isLive ? [this.onColumn(table, mark, (sql) => [...sql, ' IS NULL'])] : []),
      asked,
    ]);
    const resolved = {
      columns: keys[0].columns,
      holds: keys.reduceRight<Condition>((inner, key) => (row) => related.some(key, inner, row), holds),
    };
    return isAbsence ? opposite(resolved) : resolved;
  }

  private onColumn(table: Table, name: string, condition: (sql: Sql) => Sql): Resolved {
    const column = this.related.columnOf(table, name);
    return { columns: [column], holds: (row) => condition(this.valueIn(row, column) ?? ['NULL']) };
  }

  private valueIn(row: Row, column: Column): Sql | undefined {
    if (typeof row === 'object')
      return [`${row.qualifier}.${quoteName(column.name, this.related.input.catalog.dialect)}`];
    const value = row(column);
    return value && ['(', ...value.sql, ')'];
  }
}
