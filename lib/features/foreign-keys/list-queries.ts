import { primaryKeyOf, type Table, uniqueKeysOf } from '../../catalog/table';
import { type Condition, conditionOf, type Predicate } from '../../sql/condition';
import { perScript } from '../../sql/lookups';
import { fold } from '../../sql/names';
import { operandOf } from '../../sql/operands';
import { blocksAt } from '../../sql/references';
import { exposedName, joinsOf, tablesOf } from '../../sql/sources';
import type { Join, Script, TableRef } from '../../sql/structure';
import { inside, type Span, splitList, textOf } from '../../sql/token';
import type { FilterInput } from '../row-filter/row-filter';
import { areAlike } from './key-comparison';
import { isIndexed, type Key } from './keys';

// "Each key that is set points at a visible row" can only be tested row by row. Where all owning keys are optional, a
// read that lists the table would so test every tenant's rows. It gets a further term, which finds them by the indexes.

/** The columns by which the rows that each key finds can be gathered, if indexes serve that. */
export function gatheringKeyOf(table: Table, owners: readonly Key[]): readonly string[] | undefined {
  const isPlain = ({ columns, parentColumns }: Key): boolean =>
    columns.every(
      (column, at) => areAlike(column, parentColumns[at]) && column.collation === parentColumns[at].collation,
    );
  const primaryKey = primaryKeyOf(table);
  // SQLite takes NULL in most primary keys.
  const isSet = (name: string): boolean => table.columns.some((column) => column.name === name && !column.nullable);
  const isUsable = primaryKey && uniqueKeysOf(table).includes(primaryKey) && primaryKey.every(isSet);
  return isUsable && owners.every((key) => isIndexed(key) && isPlain(key)) ? primaryKey : undefined;
}

function predicatesOf(condition: Condition): Predicate[] {
  if (condition.type === 'not') return [];
  return condition.type === 'predicate' ? [condition] : condition.operands.flatMap(predicatesOf);
}

/** The columns that a condition holds to a value or to another column, as `qualifier.name` in the database's case. */
function equatedIn(script: Script, span: Span): string[] {
  const { tokens, dialect } = script;
  const sides = predicatesOf(conditionOf(script, span)).flatMap(({ comparison }) =>
    comparison && ['=', 'IN'].includes(comparison.operator) ? [comparison.left, comparison.right] : [],
  );
  const isRow = ({ from, to }: Span): boolean => tokens[from].key === '(' && tokens[from].link === to - 1;
  return sides
    .flatMap((side) => (isRow(side) ? splitList(tokens, inside(tokens, side.from)).slice(0, 1) : side))
    .map((side) => operandOf(script, side))
    .flatMap((operand) =>
      operand.type === 'column'
        ? `${operand.qualifier ? fold(operand.qualifier, dialect.tableCase) : ''}.${fold(operand.column, dialect.columnCase)}`
        : [],
    );
}

export const readsHistory = (script: Script, { span }: TableRef): boolean =>
  /\bSYSTEM_TIME\b/i.test(textOf(script, span));

const onlyReads = perScript(({ blocks, locksRows }) => !locksRows && blocks.every(({ type }) => type === 'select'));

/** Whether the statement only reads, and does not look the table's rows up by one of its keys. */
export function isListing(
  ref: TableRef,
  table: Table,
  keys: readonly Key[],
  { script, catalog }: FilterInput,
): boolean {
  const block = script && onlyReads(script) ? blocksAt(script, ref.span.from)[0] : undefined;
  // MariaDB's past rows are not among those that the keys find now.
  if (!script || !block || readsHistory(script, ref)) return false;
  const restricts = ({ side, left, right }: Join): boolean =>
    side !== 'full' && (side === 'inner' || tablesOf(side === 'left' ? right : left).includes(ref));
  const joins = joinsOf(block.from).filter(restricts);
  if (joins.some((join) => join.matchesByName && tablesOf(join).includes(ref))) return false;
  const equated = [block.where, ...joins.map(({ on }) => on)].flatMap((span) => (span ? equatedIn(script, span) : []));
  const { tableCase, columnCase } = catalog.dialect;
  const leading = [
    ...uniqueKeysOf(table).map(([first]) => first),
    ...keys.filter(isIndexed).flatMap(({ columns }) => columns.map(({ name }) => name)),
  ];
  return !leading.some((text) =>
    ['', fold(exposedName(ref), tableCase)].some((qualifier) =>
      equated.includes(`${qualifier}.${fold({ text, quoted: true }, columnCase)}`),
    ),
  );
}
