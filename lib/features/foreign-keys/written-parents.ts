import type { Table } from '../../catalog/table';
import { perScript } from '../../sql/lookups';
import type { Path } from '../../sql/names';
import { joinsOf, tablesOf } from '../../sql/sources';
import type { TableRef, Write } from '../../sql/structure';
import type { FilterInput } from '../row-filter/row-filter';

const writesOf = perScript(({ blocks }) => blocks.filter((block) => block.type !== 'select'));

/** The writes because of which a subquery may read the table only through a copy. */
export function writesInTheWay(table: Table, { script, catalog }: FilterInput): Write[] {
  const { readsWrittenTable } = catalog.dialect;
  if (!script || readsWrittenTable === 'always') return [];
  return writesOf(script).filter((block) => {
    const isJoinedDelete = block.type === 'delete' && (block.from.type !== 'table' || script.mentions.length > 0);
    const targets = block.type === 'insert' ? [block.from] : block.targets;
    return (
      (readsWrittenTable === 'never' || isJoinedDelete) && targets.some(({ path }) => catalog.find(path) === table)
    );
  });
}

/**
 * The server makes a copy at its first use, and may have deleted rows by then. That cannot happen where every deleted
 * row must first pass every subquery of the filter.
 */
export function mayCopyTooLate(
  ref: TableRef,
  reads: readonly Path[],
  mayBeSkipped: boolean,
  input: FilterInput,
): boolean {
  if (input.catalog.dialect.readsWrittenTable === 'always') return false;
  const writes = reads.flatMap((path) => writesInTheWay(input.catalog.find(path) as Table, input));
  return writes.some(
    ({ type, from }) =>
      type === 'delete' &&
      (mayBeSkipped || !tablesOf(from).includes(ref) || joinsOf(from).some(({ side }) => side !== 'inner')),
  );
}
