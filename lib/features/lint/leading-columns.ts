import type { Table } from '../../catalog/table';
import type { PlanInput } from '../../pipeline/guard';
import { type Condition, conditionOf } from '../../sql/condition';
import { fold } from '../../sql/names';
import { operandOf } from '../../sql/operands';
import { exposedName, joinsOf, tablesOf } from '../../sql/sources';
import type { Block, TableRef } from '../../sql/structure';
import { isolationNamesOf } from '../row-filter/isolation-columns';

function comparedSpans(condition: Condition): { from: number; to: number }[] {
  if (condition.type === 'not') return comparedSpans(condition.operand);
  if (condition.type !== 'predicate') return condition.operands.flatMap(comparedSpans);
  return condition.comparison ? [condition.comparison.left, condition.comparison.right] : [condition.span];
}

/** An index serves if it starts with a compared column, or with those that isolation adds and then a compared one. */
function isServed(table: Table, compared: ReadonlySet<string>, added: readonly unknown[]): boolean {
  return table.indexes.some(({ columns }) => {
    const first = columns.find((column) => compared.has(column) || !added.includes(column));
    return first !== undefined && compared.has(first);
  });
}

function comparedColumns(
  { script, catalog }: PlanInput,
  ref: TableRef,
  table: Table,
  conditions: readonly Condition[],
): Set<string> {
  const { tableCase } = script.dialect;
  const names = conditions.flatMap(comparedSpans).flatMap((span) => {
    const operand = span.to > span.from ? operandOf(script, span) : undefined;
    if (operand?.type !== 'column') return [];
    const isOwn = !operand.qualifier || fold(operand.qualifier, tableCase) === fold(exposedName(ref), tableCase);
    return (isOwn && catalog.column(table, operand.column)?.name) || [];
  });
  return new Set(names);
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
    const conditions = [where, ...ons].flatMap((span) => (span ? conditionOf(input.script, span) : []));
    const compared = comparedColumns(input, ref, table, conditions);
    for (const column of input.call.mapping.softDeleteColumnsOf(table)) compared.delete(column);
    return compared.size > 0 && !isServed(table, compared, isolationNamesOf(table, input));
  });
}
