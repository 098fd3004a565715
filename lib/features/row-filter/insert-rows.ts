import type { Column } from '../../catalog/table';
import { listShapesRows, mayReturnSet } from '../../sql/aggregates';
import { Closes } from '../../sql/edits';
import { type Leaf, nameOf, referencesIn } from '../../sql/references';
import { branchesOf, exposedName, leavesOf, soleSelect } from '../../sql/sources';
import type { Insert, Name, Query, Select } from '../../sql/structure';
import type { Span } from '../../sql/token';
import { Cell, listOf } from './cell';
import type { Rewrite } from './rewrite';
import type { RowCheck, WrittenRow } from './row-filter';
import { WrappedSource } from './wrapped-source';

/** The statement's column list. A name that the catalog lacks is left for the database to refuse. */
export type Listed = readonly (Column | undefined)[];

/** One row of an INSERT, whichever way the statement supplies it. */
export interface InsertRow {
  /** Undefined where a `*` hides how many cells there are. */
  readonly width: number | undefined;
  readonly source?: WrittenRow['source'];
  /** The token behind its cells, where it has a list of them. */
  readonly end?: number;
  cell(position: number): Cell;
  /** Called once, after the cells have been changed, with those of the added columns. */
  finish(added: readonly Cell[], names: readonly string[]): void;
}

/** A row of VALUES, or a select list. It is a class because a statement may have a great many. */
class ListedRow implements InsertRow {
  constructor(
    private readonly rewrite: Rewrite,
    private readonly cells: readonly Span[],
    readonly end: number,
    readonly width: number | undefined,
  ) {}

  cell(position: number): Cell {
    return Cell.at(this.rewrite, this.cells[position]);
  }

  finish(added: readonly Cell[]): void {
    if (added.length > 0)
      this.rewrite.editor.close(this.end, Closes.list, this.cells.length > 0 ? ', ' : '', ...listOf(added));
  }
}

/** ON DUPLICATE KEY sees the source's tables, and one with the target's name would make the guard's columns ambiguous. */
function clashesWithTarget({ from, conflicts }: Insert, select: Select): boolean {
  const isNamesake = (leaf: Leaf): boolean => nameOf(leaf)?.text.toLowerCase() === exposedName(from).text.toLowerCase();
  return conflicts.some((conflict) => !conflict.takesWhere) && leavesOf(select.from).some(isNamesake);
}

/** Whether changing these items in place would change which rows the source gives, or their order. */
function cannotEditItems({ script }: Rewrite, source: Query, select: Select, positions: readonly number[]): boolean {
  if (select !== soleSelect(source) || source.orderBy || select.having) return true;
  if (select.items.some((item) => item.isStar) || listShapesRows(script, select)) return true;
  // SQLite's WHERE can read an item by its alias.
  const isReadAgain = (alias: Name): boolean =>
    referencesIn(script, { from: select.itemsEnd, to: select.span.to }).some(
      ({ name, qualifiers }) => qualifiers.length === 0 && name?.text.toLowerCase() === alias.text.toLowerCase(),
    );
  const edited = select.items.filter((_item, position) => positions.includes(position));
  return edited.some(({ value, alias }) => mayReturnSet(script, value) || (alias && isReadAgain(alias)));
}

/** The cells of a lone row of VALUES in which one of these may be a set, which no check can be put around. */
export function rowWithSet(
  { script }: Rewrite,
  { source }: Insert,
  positions: readonly number[],
): readonly Span[] | undefined {
  if (source.type !== 'query' || source.terms.length > 1 || script.tokens[source.span.from].key !== 'VALUES')
    return undefined;
  const [term] = source.terms;
  if (term.type !== 'values' || term.rows.length > 1 || source.termsEnd < source.span.to) return undefined;
  const { cells } = term.rows[0];
  return positions.some((at) => at < cells.length && mayReturnSet(script, cells[at])) ? cells : undefined;
}

function queryRows(
  rewrite: Rewrite,
  insert: Insert,
  source: Query,
  listed: Listed,
  positions: readonly number[],
  checks: readonly RowCheck[],
): InsertRow[] {
  const branches = branchesOf(source);
  const isNeededFor = ({ items }: Select): boolean =>
    checks.some((check) => check.needsSource((column) => items[listed.indexOf(column)]?.value));
  const mustWrap = branches.some(
    (branch) =>
      branch.type === 'select' &&
      (branch.form === 'table' ||
        clashesWithTarget(insert, branch) ||
        isNeededFor(branch) ||
        (positions.length > 0 && cannotEditItems(rewrite, source, branch, positions))),
  );
  if (mustWrap) return [new WrappedSource(rewrite, insert, source, listed)];
  return branches.flatMap((branch) => {
    if (branch.type === 'values')
      return branch.rows.map(({ cells, close }) => new ListedRow(rewrite, cells, close, cells.length));
    const cells = branch.items.map((item) => item.value);
    const width = branch.items.some((item) => item.isStar) ? undefined : cells.length;
    return new ListedRow(rewrite, cells, branch.itemsEnd, width);
  });
}

/** `positions` are those of the listed columns whose cells a policy may change. */
export function rowsOf(
  rewrite: Rewrite,
  insert: Insert,
  listed: Listed,
  positions: readonly number[],
  checks: readonly RowCheck[],
): InsertRow[] {
  const { source } = insert;
  const { editor } = rewrite;
  switch (source.type) {
    case 'query':
      return queryRows(rewrite, insert, source, listed, positions, checks);
    case 'defaults': {
      const finish: InsertRow['finish'] = (added) => {
        if (added.length > 0) editor.replace(source.span, 'VALUES (', ...listOf(added), ')');
      };
      return [{ width: 0, cell: () => Cell.missing(), finish }];
    }
    case 'assignments': {
      const { list, span } = source.assignments;
      const finish: InsertRow['finish'] = (added, names) =>
        added.forEach((cell, at) => editor.close(span.to, Closes.list, `, ${names[at]} = `, ...cell.sql));
      return [{ width: list.length, cell: (position) => Cell.at(rewrite, list[position].value as Span), finish }];
    }
  }
}
