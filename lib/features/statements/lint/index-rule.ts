import type { Table } from '../../../catalog/table';
import type { PlanInput } from '../../../pipeline/guard';
import type { Condition } from '../../../sql/condition';
import { fold } from '../../../sql/names';
import { operandOf } from '../../../sql/operands';
import { exposedName, tablesOf } from '../../../sql/sources';
import type { Block, TableRef } from '../../../sql/structure';
import type { Finding } from './findings';

function comparedSpans(condition: Condition): { from: number; to: number }[] {
  if (condition.type === 'not') return comparedSpans(condition.operand);
  if (condition.type !== 'predicate') return condition.operands.flatMap(comparedSpans);
  return condition.comparison ? [condition.comparison.left, condition.comparison.right] : [condition.span];
}

/** An index serves if it starts with a compared column, or with those that isolation adds and then a compared one. */
function isServed(table: Table, compared: ReadonlySet<string>, added: readonly string[]): boolean {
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
 * The first table is reached through WHERE alone; a joined one through its ON too.
 * `isolationColumns` are those that the row filter will compare.
 */
export function lintIndexes(
  input: PlanInput,
  block: Block,
  where: readonly Condition[],
  on: (ref: TableRef) => readonly Condition[],
  isolationColumns: (table: Table) => readonly string[],
): Finding[] {
  return tablesOf(block.from).flatMap((ref): Finding[] => {
    const table = ref.isCte ? undefined : input.catalog.find(ref.path);
    if (!table || table.isView) return [];
    const compared = comparedColumns(input, ref, table, [...where, ...on(ref)]);
    for (const column of input.call.mapping.softDeleteColumnsOf(table)) compared.delete(column);
    if (compared.size === 0 || isServed(table, compared, isolationColumns(table))) return [];
    return [{ rule: 'unindexed', detail: `${table.name}: ${[...compared].join(', ')}` }];
  });
}
