import type { Column, Table, TableName } from '../../../catalog/table';
import type { Call } from '../../../pipeline/call';
import type { Binding, Sql } from '../../../pipeline/guard';
import { joinParts } from '../../../sql/edits';
import { fold } from '../../../sql/names';
import { operandOf } from '../../../sql/operands';
import { holds } from '../../../sql/references';
import { branchesOf } from '../../../sql/sources';
import type { Cte, Insert, Write } from '../../../sql/structure';
import { type Span, textOf } from '../../../sql/token';
import { Cell } from '../rows/cell';
import { isVolatile } from '../rows/formula';
import { listedColumns } from '../rows/insert';
import type { WrittenRow } from '../rows/policy';
import type { Rewrite } from '../rows/rewrite';
import { KeyComparison } from './key-comparison';
import type { Tuple } from './key-values';
import type { Key } from './keys';
import { anyOf, rowOf } from './parent-rows';

/** The values in these columns of each row that the running `save()` may insert into a table. */
export type SavedRows = (table: TableName, columns: readonly string[]) => Tuple[];

declare module '../../../context/context' {
  interface Purpose {
    /** Set where a row of the save may be out of sight while another points at it. */
    readonly savedRows?: SavedRows;
  }
}

export const savedRowsOf = ({ purpose }: Call): SavedRows | undefined =>
  purpose.origin === 'persistence' ? purpose.savedRows : undefined;

function spansOfRows({ source }: Insert): (readonly (Span | undefined)[])[] {
  if (source.type === 'assignments') return [source.assignments.list.map(({ value }) => value)];
  const branches = source.type === 'query' ? branchesOf(source) : [];
  return branches.flatMap((branch) => (branch.type === 'values' ? branch.rows.map(({ cells }) => cells) : []));
}

/** The rows of an insert that spell out these columns. */
function cellsOf(rewrite: Rewrite, insert: Insert, table: Table, columns: readonly Column[]): Cell[][] {
  const listed = listedColumns(rewrite, insert, table);
  const stamps = rewrite.ruled.get(insert.from)?.rules.flatMap((rule) => rule.stamps ?? []) ?? [];
  const cellOf = (column: Column, span: Span | undefined): Cell | undefined => {
    const cell = span ? Cell.at(rewrite, span) : Cell.missing();
    const stamp = stamps.find((each) => each.column === column);
    if (stamp && (stamp.onInsert !== 'fill' || cell.isDefault))
      cell.set(rewrite.bound(column, stamp.value), stamp.value);
    if (cell.known) return cell;
    const isSure =
      span && !cell.isDefault && !isVolatile(textOf(rewrite.script, span)) && !cell.readsRow(rewrite, table);
    return isSure ? cell : undefined;
  };
  return spansOfRows(insert)
    .map((spans) => columns.map((column) => cellOf(column, spans[listed.indexOf(column)])))
    .filter((cells): cells is Cell[] => !cells.includes(undefined));
}

/** A query for these columns from what an inserting CTE returns. */
function returnedBy(rewrite: Rewrite, { name, body }: Cte, table: Table, columns: readonly Column[]): Sql[] {
  const { script, catalog, dialect } = rewrite;
  const isNamesake = (cte: Cte): boolean => fold(cte.name, dialect.cteCase) === fold(name, dialect.cteCase);
  const returned = script.returning
    .filter(({ value }) => holds(body.span, value.from))
    .flatMap(({ value, isStar }): readonly (Column | undefined)[] => {
      const operand = operandOf(script, value);
      return isStar ? table.columns : [operand.type === 'column' ? catalog.column(table, operand.column) : undefined];
    });
  if (script.ctes.filter(isNamesake).length > 1 || !columns.every((column) => returned.includes(column))) return [];
  const list = columns.map((column) => `part_${returned.indexOf(column)}`).join(', ');
  const names = returned.map((_column, at) => `part_${at}`).join(', ');
  return [[`SELECT ${list} FROM ${rewrite.spelling(name)} data_guard_new (${names})`]];
}

/** The rows of a key's parent that are inserted together with the one that points at them, and so cannot be looked up. */
export class NewRows {
  private constructor(
    private readonly rewrite: Rewrite,
    private readonly key: Key,
    private readonly logicalName: string,
    private readonly spelt: readonly Cell[][],
    private readonly queries: readonly Sql[],
    /** The write is an insert into the parent itself, and lists these of its columns. */
    readonly ownColumns: readonly Column[],
  ) {}

  static of(rewrite: Rewrite, write: Write, isChange: boolean, key: Key, logicalName: string): NewRows | undefined {
    const { script, catalog } = rewrite;
    const parent = key.parent as Table;
    const statement = script.statements.find(({ span }) => holds(span, write.span.from));
    const inserts = script.blocks.filter(
      (block): block is Insert =>
        block.type === 'insert' &&
        !!statement &&
        holds(statement.span, block.span.from) &&
        catalog.find(block.from.path) === parent,
    );
    const spelt = inserts.flatMap((insert) => cellsOf(rewrite, insert, parent, key.parentColumns));
    const queries = script.ctes
      .filter(({ body }) => inserts.includes(body as Insert) && body !== write && body.span.to < write.span.to)
      .flatMap((cte) => returnedBy(rewrite, cte, parent, key.parentColumns));
    const listed =
      write.type === 'insert' && !isChange && inserts.includes(write) ? listedColumns(rewrite, write, parent) : [];
    const ownColumns = key.parentColumns.filter((column) => listed.includes(column));
    const hasAny = spelt.length + queries.length + ownColumns.length > 0 || savedRowsOf(rewrite.call);
    return hasAny ? new NewRows(rewrite, key, logicalName, spelt, queries, ownColumns) : undefined;
  }

  /** Whether `valuesIn` gives them all. */
  areKnownFor({ source }: WrittenRow): boolean {
    return this.areSpeltOut && !(source && this.ownColumns.length > 0);
  }

  private get areSpeltOut(): boolean {
    return (this.spelling ??=
      this.queries.length === 0 && this.spelt.every((cells) => cells.every(({ known }) => known)));
  }

  private spelling?: boolean;

  /** How many the text of `include` lists. */
  get size(): number {
    return this.spelt.length;
  }

  valuesIn(binding: Binding): Tuple[] {
    const names = this.key.parentColumns.map(({ name }) => name);
    const saved =
      savedRowsOf(binding.call)?.({ schema: (this.key.parent as Table).schema, name: this.logicalName }, names) ?? [];
    return this.spelt.map((cells) => cells.map(({ known }) => known?.(binding))).concat(saved as unknown[][]);
  }

  /** A condition that one of those in the statement has these values, if there are any. */
  include(values: readonly Sql[], { cellOf, source }: WrittenRow): Sql | undefined {
    const { rewrite, key, spelt } = this;
    const comparison = new KeyComparison(key, rewrite.dialect);
    const typed = (cells: readonly Cell[]): Sql[] =>
      cells.map((cell, at) => comparison.ofParent(rewrite.typed(key.parentColumns[at], cell.sql), at));
    const lists = [...this.queries];
    const own = source && this.ownColumns.length > 0 ? key.parentColumns.map(cellOf) : [undefined];
    if (source && own.every((cell) => cell !== undefined))
      lists.push(['SELECT ', ...joinParts(typed(own), ', '), ` FROM ${source()}`]);
    else if (spelt.length > 0)
      lists.push([
        rewrite.dialect.boundRows ? 'VALUES ' : '',
        ...joinParts(
          spelt.map((cells) => rowOf(typed(cells))),
          ', ',
        ),
      ]);
    return lists.length > 0
      ? anyOf(lists.map((list) => [...rowOf(comparison.ofWritten(values)), ' IN (', ...list, ')']))
      : undefined;
  }
}
