import type { Column, Table } from '../../catalog/table';
import type { Sql } from '../../pipeline/guard';
import type { Abort, Action } from '../row-filter/access';
import { isPortable, isVolatile } from '../row-filter/formula';
import { and, or, sqlOf } from '../row-filter/logic';
import type { Writing } from '../row-filter/parts';
import { RowCondition, type RowValues, type Verdict } from '../row-filter/row-condition';
import type { FilterInput, RowCheck } from '../row-filter/row-filter';
import { ingredientsOf } from '../row-filter/veils/ingredients';
import { isSameValue } from '../row-filter/veils/same-value';
import type { Lock, RowTest, Veil } from '../row-filter/veils/veil';
import type { TableRules } from './table-rules';

function testOf(rules: TableRules, action: Action, column: Column): RowTest {
  return {
    columns: rules.columnsFor(action, column),
    holds: (qualifier, abort) => sqlOf(rules.verdictOn({ qualifier }, action, abort, column).holds),
  };
}

/** A column that the database computes is shown only where all that it is made of are. */
export function veilsBy(rules: TableRules, table: Table, input: FilterInput): Veil[] {
  const restricted = rules.restrictedFor('read');
  return (restricted.length > 0 ? table.columns : []).flatMap((column) => {
    const sources = column.expression && !rules.isExempt(column, 'read') ? ingredientsOf(column, table, input) : [];
    const tests = [column, ...sources]
      .filter((each) => restricted.includes(each))
      .map((each) => testOf(rules, 'read', each));
    const shows: RowTest = {
      columns: tests.flatMap(({ columns }) => columns),
      holds: (qualifier) => sqlOf(and(tests.map((test) => test.holds(qualifier)))),
    };
    return tests.length > 0
      ? { policy: 'permissions', column, shows: tests.every(({ columns }) => columns.length > 0) && shows }
      : [];
  });
}

export function lockBy(rules: TableRules, column: Column, action: Action): Lock | undefined {
  if (action === 'delete' || !rules.restrictedFor(action).includes(column)) return undefined;
  return {
    ...testOf(rules, action, column),
    error: rules.verdictOn({ qualifier: '' }, action, undefined, column).error,
  };
}

/** An insert may give a column that it may not `create` nothing but its default. */
export function creationChecksBy(rules: TableRules, writing: Writing): RowCheck[] {
  const { rewrite } = writing;
  return rules.restrictedFor('create').map((column): RowCheck => {
    const { fallback = 'NULL' } = column;
    const isKnown = isPortable(rewrite, fallback) && !isVolatile(fallback);
    const judge = (row: RowValues, abort: Abort): Verdict => {
      const [value, { holds, error }] = [row(column)?.sql, rules.verdictOn(row, 'create', abort, column)];
      const held: Sql = rewrite.dialect.asStored([`(${fallback})`], column.declaredType ?? column.type);
      return { holds: or([!value || (isKnown && isSameValue(rewrite, column, value, held)), holds]), error };
    };
    const columns = [...new Set([column, ...rules.columnsFor('create', column)])];
    const condition = new RowCondition(writing, { columns, judge });
    return {
      columns,
      listed: condition.listed.filter((each) => each !== column),
      needsSource: (spanOf) => condition.needsSource(spanOf),
      check: (row) => (row.cellOf(column)?.isDefault === false ? condition.check(row) : undefined),
    };
  });
}
