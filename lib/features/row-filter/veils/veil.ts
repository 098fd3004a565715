import type { Column, Table } from '../../../catalog/table';
import type { Sql } from '../../../pipeline/guard';
import type { Dialect } from '../../../sql/dialect';
import { DataGuardError } from '../../../support/data-guard.error';
import type { Abort, Refusal } from '../access';
import type { TableRule } from '../row-filter';
import { maskOf, type TextMask } from './mask';

/** A condition on a stored row. */
export interface RowTest {
  /** Those of the row that it reads. */
  readonly columns: readonly Column[];
  /** With `abort`, it may stop the statement with an error of its own where it does not hold. */
  holds(qualifier: string, abort?: Abort): Sql;
}

/** What is read in the place of a column. */
export interface Veil {
  readonly policy: string;
  readonly column: Column;
  /** Default: NULL. */
  readonly mask?: TextMask;
  /** In which rows the stored value is shown all the same. */
  readonly shows: RowTest | boolean;
}

/** In which rows a column may be changed. */
export interface Lock extends RowTest {
  readonly error: Refusal;
}

/** One for each column. A mask is used whichever policy hides the value. */
export function veilsOf(rules: readonly TableRule[]): Map<Column, Veil> {
  const byColumn = new Map<Column, Veil>();
  for (const veil of rules.flatMap(({ veils }) => veils?.() ?? [])) {
    const other = byColumn.get(veil.column) ?? veil;
    const stricter = other.shows === true || veil.shows === false ? veil : other;
    byColumn.set(veil.column, { ...stricter, mask: veil.mask ?? other.mask });
  }
  return byColumn;
}

/** SQL for what the caller is shown. `rowName` gives the name of the value's row. */
export function shownOf({ mask, shows }: Veil, value: string, rowName: () => string, dialect: Dialect): Sql {
  const masked = maskOf(mask, value, dialect);
  if (typeof shows === 'boolean') return [shows ? value : `(${masked})`];
  return ['(CASE WHEN ', { parts: shows.holds(rowName()) }, ` THEN ${value}${mask ? ` ELSE ${masked}` : ''} END)`];
}

export function columnMasked(table: Table, { column, policy }: Veil, problem: string, remedy?: string): DataGuardError {
  const [state, lift] =
    policy === 'masking' ? ['masked', '@Unmasked()'] : ["hidden by a permission's fields", '@SkipPermissions()'];
  return new DataGuardError(
    'COLUMN_MASKED',
    `Column "${column.name}" of "${table.name}" is ${state}, and ${problem}. ${remedy ?? 'Use another column'}, or do it in a method with ${lift}.`,
  );
}
