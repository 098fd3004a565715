import { assignmentsTo } from '../../catalog/assignments';
import type { Table } from '../../catalog/table';
import { perScript } from '../../sql/lookups';
import { operandOf, parameterValue } from '../../sql/operands';
import { holds } from '../../sql/references';
import { joinsOf, tablesOf } from '../../sql/sources';
import type { TableRef, Update, Write } from '../../sql/structure';
import { type Rewrite, unsafe } from '../row-filter/rewrite';
import type { FilterInput } from '../row-filter/row-filter';
import type { Inheritance, Inherited } from './inheritance';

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
 * The server makes a copy at its first use, and may have written rows by then. That cannot happen where every written
 * row must first pass every subquery of the filter.
 */
const mayBeLate = ({ from }: Write, ref: TableRef, { hasOptionalKey }: Inherited): boolean =>
  hasOptionalKey || !tablesOf(from).includes(ref) || joinsOf(from).some(({ side }) => side !== 'inner');

/** Whether the filter at `ref` may miss a parent that the statement has deleted. */
export function mayMissDeleted(ref: TableRef, inherited: Inherited, input: FilterInput): boolean {
  if (input.catalog.dialect.readsWrittenTable === 'always') return false;
  const writes = inherited.reads.flatMap((path) => writesInTheWay(input.catalog.find(path) as Table, input));
  return writes.some((write) => write.type === 'delete' && mayBeLate(write, ref, inherited));
}

/** Refuses an UPDATE that may take a row out of sight before the filter of one of its children has read it. */
export function refuseHidingParent(rewrite: Rewrite, inheritance: Inheritance, ref: TableRef, update: Update): void {
  const { script, catalog, ruled } = rewrite;
  const parent = catalog.find(ref.path) as Table;
  const owning = inheritance.inheritedBy(parent).owners.flatMap(({ columns }) => columns);
  for (const [other, { table: child }] of ruled) {
    const inherited = inheritance.inheritedBy(child);
    const read = inherited.reads.map((path) => catalog.find(path) as Table);
    const isLate = catalog.dialect.setsRowByRow
      ? holds(update.assignments.span, other.span.from)
      : mayBeLate(update, other, inherited);
    if (!isLate || !read.includes(parent) || !rewrite.isFiltered(other)) continue;
    const keys = [child, ...read].flatMap((table) => inheritance.inheritedBy(table).links.map(({ key }) => key));
    const referenced = keys.flatMap((key) => (key.parent === parent ? key.parentColumns : []));
    for (const { column: name, value } of assignmentsTo(ref, update, catalog)) {
      const column = catalog.column(parent, name);
      if (!column || !(referenced.includes(column) || (column.nullable && owning.includes(column)))) continue;
      const operand = value && !referenced.includes(column) ? operandOf(script, value) : undefined;
      if (operand?.type === 'literal' && operand.value !== null) continue;
      const problem = `its filter reads "${parent.name}", whose rows this statement may hide by setting "${column.name}"`;
      rewrite.checks.push(({ parameters }) => {
        const isSet = operand?.type === 'parameter' && (parameterValue(parameters, operand) ?? null) !== null;
        if (!isSet) throw unsafe(child, problem, 'Select the ids first, and update by them');
      });
    }
  }
}
