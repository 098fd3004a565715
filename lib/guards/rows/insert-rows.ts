import type { Column } from '../../catalog/table';
import type { Sql } from '../../pipeline/guard';
import { listShapesRows } from '../../sql/aggregates';
import { Closes, joinParts } from '../../sql/edits';
import { branchesOf, exposedName, soleSelect, tablesOf } from '../../sql/sources';
import type { Insert, Query, Select, TableRef } from '../../sql/structure';
import type { Span } from '../../sql/token';
import { Cell } from './cell';
import type { Rewrite } from './rewrite';

/** The statement's column list. A name that the catalog lacks is left for the database to refuse. */
type Listed = readonly (Column | undefined)[];

/** One row of an INSERT, whichever way the statement supplies it. */
export interface InsertRow {
  /** Undefined where a `*` hides how many cells there are. */
  readonly width: number | undefined;
  cell(position: number): Cell;
  /** Called once, after the cells have been changed, with those of the added columns. */
  finish(added: readonly Cell[], names: readonly string[]): void;
}

const listOf = (cells: readonly Cell[]): Sql =>
  joinParts(
    cells.map((cell) => cell.sql),
    ', ',
  );

/** A row of VALUES, or a select list. It is a class because a statement may have a great many. */
class ListedRow implements InsertRow {
  constructor(
    private readonly rewrite: Rewrite,
    private readonly cells: readonly Span[],
    private readonly end: number,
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

/** Selects from the source as a CTE, which names its columns and leaves its rows exactly as they are. */
function wrappedRow(rewrite: Rewrite, source: Query, listed: Listed): InsertRow {
  const columns = listed.map((_column, position) => `c${position + 1}`);
  // Inside a CTE, PostgreSQL takes a literal or a parameter for text, where an INSERT would take it for the column's type.
  const cells = listed.map((column, position) => {
    const sql = [`data_guard_source.${columns[position]}`];
    return Cell.computed(column ? rewrite.typed(column, sql) : sql);
  });
  return {
    width: listed.length,
    cell: (position) => cells[position],
    finish: (added) => {
      // Without a WHERE, SQLite would read a following ON CONFLICT as a join's condition.
      const after: Sql = [') SELECT ', ...listOf([...cells, ...added]), ' FROM data_guard_source WHERE 1 = 1'];
      rewrite.editor.wrap(source.span, [` WITH data_guard_source (${columns.join(', ')}) AS (`], after);
    },
  };
}

/** ON DUPLICATE KEY sees the source's tables, and one with the target's name would make the guard's columns ambiguous. */
function clashesWithTarget({ from, conflicts }: Insert, select: Select): boolean {
  const isNamesake = (ref: TableRef): boolean =>
    exposedName(ref).text.toLowerCase() === exposedName(from).text.toLowerCase();
  return conflicts.some((conflict) => !conflict.takesWhere) && tablesOf(select.from).some(isNamesake);
}

function queryRows(rewrite: Rewrite, insert: Insert, source: Query, listed: Listed, needsCells: boolean): InsertRow[] {
  const branches = branchesOf(source);
  // Changing an item in place would change what DISTINCT, a grouping, a set operation or ORDER BY makes of the rows.
  const cannotEditItems = (select: Select): boolean =>
    select !== soleSelect(source) ||
    !!source.orderBy ||
    select.items.some((item) => item.isStar) ||
    listShapesRows(rewrite.script, select);
  const mustWrap = branches.some(
    (branch) =>
      branch.type === 'select' &&
      (branch.form === 'table' || clashesWithTarget(insert, branch) || (needsCells && cannotEditItems(branch))),
  );
  if (mustWrap) return [wrappedRow(rewrite, source, listed)];
  return branches.flatMap((branch) => {
    if (branch.type === 'values')
      return branch.rows.map(({ cells, close }) => new ListedRow(rewrite, cells, close, cells.length));
    const known = branch.items.some((item) => item.isStar) ? undefined : branch.items.length;
    return new ListedRow(
      rewrite,
      branch.items.map((item) => item.value),
      branch.itemsEnd,
      known,
    );
  });
}

/** `needsCells` says that a policy has a column among the listed ones. */
export function rowsOf(rewrite: Rewrite, insert: Insert, listed: Listed, needsCells: boolean): InsertRow[] {
  const { source } = insert;
  const { editor } = rewrite;
  switch (source.type) {
    case 'query':
      return queryRows(rewrite, insert, source, listed, needsCells);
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
