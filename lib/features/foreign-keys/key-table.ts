import type { Sql } from '../../pipeline/guard';
import type { Dialect } from '../../sql/dialect';
import { joinParts } from '../../sql/edits';
import { routineCallsIn } from '../../sql/effects';
import type { Script } from '../../sql/structure';
import type { Part } from './key-cells';

const TABLE = 'data_guard_keys';

/** The computed values that the rows of one VALUES give a key, as a table. However many they are, one subquery checks them. */
export class KeyTable {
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

  /** It holds for the rows that are added later too. */
  forAll(parts: readonly Part[], condition: (parts: Part[]) => Sql): Sql {
    const each = condition(parts.map(({ column }, at) => ({ column, sql: [`${TABLE}.column${at + 1}`] })));
    return ['NOT EXISTS (SELECT 1 FROM (', { parts: this.rows }, `) ${TABLE} WHERE (`, ...each, ') IS NOT TRUE)'];
  }
}
