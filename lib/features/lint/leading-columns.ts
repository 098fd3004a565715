import type { Table } from '../../catalog/table';
import type { PlanInput } from '../../pipeline/guard';
import { conditionOf, predicatesIn } from '../../sql/condition';
import { ownColumnOf } from '../../sql/operands';
import { joinsOf, tablesOf } from '../../sql/sources';
import type { Block, TableRef } from '../../sql/structure';
import type { Span } from '../../sql/token';
import { isolationNamesOf } from '../row-filter/isolation-columns';

/** An index serves if it starts with a compared column, or with those that isolation adds and then a compared one. */
function isServed(table: Table, compared: ReadonlySet<string>, added: readonly unknown[]): boolean {
  return table.indexes.some(({ columns }) => {
    const first = columns.find((column) => compared.has(column) || !added.includes(column));
    return first !== undefined && compared.has(first);
  });
}

function comparedColumns({ script, catalog }: PlanInput, ref: TableRef, table: Table, condition: Span): string[] {
  return predicatesIn(conditionOf(script, condition))
    .flatMap(({ span, comparison }) => (comparison ? [comparison.left, comparison.right] : [span]))
    .flatMap((span) => {
      const name = ownColumnOf(script, span, ref, script.dialect.tableCase);
      return (name && catalog.column(table, name)?.name) || [];
    });
}

/**
 * Whether a table has columns that WHERE or its own ON compares, and no index of any kind starts with one of them.
 * Without `strictIndexes`, a scan is refused only then.
 */
export function lacksLeadingColumn(input: PlanInput, { from, where }: Block): boolean {
  return tablesOf(from).some((ref) => {
    const table = ref.isCte ? undefined : input.catalog.find(ref.path);
    if (!table || table.isView) return false;
    const ons = joinsOf(from).map(({ on, right }) => (tablesOf(right).includes(ref) ? on : undefined));
    const compared = new Set([where, ...ons].flatMap((span) => (span ? comparedColumns(input, ref, table, span) : [])));
    for (const column of input.call.mapping.softDeleteColumnsOf(table)) compared.delete(column);
    return compared.size > 0 && !isServed(table, compared, isolationNamesOf(table, input));
  });
}
