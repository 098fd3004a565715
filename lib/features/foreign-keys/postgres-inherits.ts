import { isOneOf, type Table, type TableName } from '../../catalog/table';
import type { Sql } from '../../pipeline/guard';
import type { Dialect } from '../../sql/dialect';
import { exactPath, writePath } from '../../sql/names';

// A PostgreSQL constraint binds the rows of its own table to those of its parent, and reaches no table that INHERITS
// either. A read of them has those rows too, and only `tableoid` tells them apart.

/** The rows of these tables point at those of one table, and not of its child tables. */
export interface Pin {
  readonly from: readonly TableName[];
  readonly to: TableName;
}

/** Whether a read of the table has the other's rows. */
export const shows = (table: Table, other: Table | undefined): boolean =>
  other !== undefined && (other === table || isOneOf(table, other.ancestors));

/** A condition that the row is stored in one of the tables. They are named by text, so that a dropped one fails nothing. */
export function isStoredIn(qualifier: string, tables: readonly TableName[], dialect: Dialect): Sql {
  const names = tables.map(({ schema, name }) => writePath(exactPath(schema, name), dialect));
  const found: Sql = ['SELECT to_regclass(name) FROM unnest(CAST(', { bind: () => names }, ' AS text[])) name'];
  return [`(${qualifier}.tableoid IN (`, ...found, ')) IS TRUE'];
}

/** A condition that a row of the parent is in the table that the child's row is pinned to, if that is pinned. */
export function isPinned(child: string, parent: string, pins: readonly Pin[], dialect: Dialect): Sql {
  const cases = pins.flatMap(({ from, to }) => [
    ' WHEN ',
    ...isStoredIn(child, from, dialect),
    ' THEN ',
    ...isStoredIn(parent, [to], dialect),
  ]);
  return ['CASE', ...cases, ' ELSE TRUE END'];
}
