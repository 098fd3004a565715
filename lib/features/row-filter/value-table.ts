import type { Table } from '../../catalog/table';
import type { Sql } from '../../pipeline/guard';
import type { Dialect } from '../../sql/dialect';
import { joinParts } from '../../sql/edits';
import { routineCallsIn } from '../../sql/effects';
import { holds } from '../../sql/references';
import type { Insert, Query, Script, TableRef, Update, Values } from '../../sql/structure';
import type { Part, Writing } from './parts';

const TABLE = 'data_guard_keys';

/** Every cell of it is computed, so that the first can check them all. */
export function isPlainValues(write: Insert | Update): write is Insert {
  if (write.type !== 'insert' || write.source.type !== 'query') return false;
  const { terms, termsEnd, span } = write.source;
  return terms.length === 1 && terms[0].type === 'values' && termsEnd === span.to;
}

/** Whether the values of all its rows can be checked ahead of the first. MariaDB shows a subquery the earlier rows. */
export function mayGather({ rewrite, write, isChange }: Writing, table: Table): boolean {
  if (isChange || !isPlainValues(write) || ((write.source as Query).terms[0] as Values).rows.length < 2) return false;
  const { script, catalog, dialect } = rewrite;
  const readsItself = (ref: TableRef): boolean =>
    ref !== write.from && holds(write.span, ref.span.from) && catalog.find(ref.path) === table;
  return !dialect.sequentialAssignments || !script.tables.some(readsItself);
}

/** The values that the rows of one VALUES give some columns, as a table. However many they are, one subquery checks them. */
export class ValueTable {
  private readonly rows: Sql = [];

  constructor(private readonly dialect: Dialect) {}

  /** Whether the value is the same wherever in the statement it is computed. A variable or `currval()` may not be. */
  static takes({ cell, readsRow }: Part, script: Script): boolean {
    const { from = 0, to = 0 } = cell?.span ?? {};
    const calls = routineCallsIn(script);
    for (let at = from; at < to; at++) if (script.tokens[at].type === 'variable' || calls.has(at)) return false;
    return !readsRow;
  }

  /** Gives how many parts that took. */
  add(values: readonly Sql[]): number {
    const { rows } = this;
    const isFirst = rows.length === 0;
    // The columns of VALUES have these names by themselves.
    const named = (sql: Sql, at: number): Sql => (isFirst ? [...sql, ` AS column${at + 1}`] : sql);
    const row: Sql = this.dialect.boundRows
      ? [isFirst ? 'VALUES (' : ', (', ...joinParts(values, ', '), ')']
      : [isFirst ? 'SELECT ' : ' UNION ALL SELECT ', ...joinParts(values.map(named), ', ')];
    for (const part of row) rows.push(part);
    return row.length;
  }

  /** The parts as the table's own columns. */
  static columnsFor(parts: readonly Part[]): Part[] {
    return parts.map(({ column }, at) => ({ column, sql: [`${TABLE}.column${at + 1}`] }));
  }

  /** The condition is on `columnsFor`. It holds for the rows that are added later too. */
  forAll(condition: Sql): Sql {
    return ['NOT EXISTS (SELECT 1 FROM (', { parts: this.rows }, `) ${TABLE} WHERE (`, ...condition, ') IS NOT TRUE)'];
  }
}
