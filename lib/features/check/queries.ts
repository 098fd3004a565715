import { primaryKeyOf, type Table } from '../../catalog/table';
import { exactPath, quoteName, writePath } from '../../sql/names';
import type { FilterInput } from '../row-filter/row-filter';
import type { DataProblemCode } from './check.api';
import type { Conditions } from './conditions';

/** The statements for one problem that a table can have. */
export interface Queries {
  readonly code: DataProblemCode;
  readonly counting: string;
  /** Missing for a table without keys. */
  readonly sampling: string | undefined;
  readonly listing: string;
}

const ROW = 'data_guard_row';
const SAMPLES = 10;

/** A table of links may have no other key than those that it points with. */
function keyOf(table: Table): readonly string[] {
  const keys = table.foreignKeys === 'unknown' ? [] : table.foreignKeys;
  return primaryKeyOf(table) ?? [...new Set(keys.flatMap(({ columns }) => columns))];
}

export function queriesOf(table: Table, conditions: Conditions, { catalog: { dialect } }: FilterInput): Queries[] {
  const key = keyOf(table)
    .map((name) => `${ROW}.${quoteName(name, dialect)}`)
    .join(', ');
  return conditions.of(table, ROW).map(([code, condition]) => {
    const rows = `FROM ${writePath(exactPath(table.schema, table.name), dialect)} ${ROW} WHERE ${(condition as string[]).join('')}`;
    return {
      code,
      counting: `SELECT COUNT(*) AS found ${rows}`,
      sampling: key ? `SELECT ${key} ${rows} ORDER BY ${key} LIMIT ${SAMPLES}` : undefined,
      listing: `SELECT ${ROW}.* ${rows}${key && ` ORDER BY ${key}`}`,
    };
  });
}
