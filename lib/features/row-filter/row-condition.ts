import type { Column, Table } from '../../catalog/table';
import type { Sql } from '../../pipeline/guard';
import type { Span } from '../../sql/token';
import type { Abort, Access, Refusal } from './access';
import type { Cell } from './cell';
import { forAllSelected } from './changes';
import { carrierOf, isNumbered, isOnceOnly, type Part, partOf, type Writing } from './parts';
import { type Rewrite, type RuledTable, unsafe } from './rewrite';
import type { RowCheck, WrittenRow } from './row-filter';
import { storedAs } from './stored-value';
import { isPlainValues, mayGather, ValueTable } from './value-table';

/** What a column of a written row will hold. */
export interface RowValue {
  readonly sql: Sql;
  /** It is the caller's own expression, whose names a subquery's tables could capture. */
  readonly isOpen: boolean;
}

/** Gives undefined for a number or a UUID that the database has yet to draw. */
export type RowValues = (column: Column) => RowValue | undefined;

export interface Verdict {
  /** A boolean where the values make no difference. */
  readonly holds: Sql | boolean;
  readonly error: Refusal;
}

/** Any condition that a written row must meet. */
export interface Demand {
  /** Those of the row that it reads. */
  readonly columns: readonly Column[];
  judge(row: RowValues, abort: Abort): Verdict;
}

export const mayBeDrawn = ({ dialect }: Rewrite, table: Table, column: Column): boolean =>
  Boolean(column.identity ?? column.generatesUuid) || (dialect.inlinesDefaults && isNumbered(table, column));

/** Makes a write fail whole, in the database, unless each row that it leaves meets a demand. */
export class RowCondition implements RowCheck {
  readonly columns: readonly Column[];
  readonly listed: readonly Column[];
  private readonly table: Table;
  private readonly gathers: boolean;
  /** By the columns that their rows give values for. Undefined where the outcome is the same for all. */
  private readonly gathered = new Map<string, ValueTable | undefined>();

  constructor(
    private readonly writing: Writing,
    private readonly demand: Demand,
  ) {
    const { rewrite, ref } = writing;
    const { table } = rewrite.ruled.get(ref) as RuledTable;
    // It does not tell its defaults.
    if (table.isView && demand.columns.length > 0)
      throw unsafe(table, 'the rows of a write cannot be checked through a view', 'Write to the table');
    this.table = table;
    this.gathers = mayGather(writing, table);
    this.columns = demand.columns;
    this.listed = this.columns.filter((each) => each.expression === undefined && !mayBeDrawn(rewrite, table, each));
  }

  needsSource(spanOf: (column: Column) => Span | undefined): boolean {
    return this.columns.some((column) => isOnceOnly(this.writing.rewrite, spanOf(column)));
  }

  check(row: WrittenRow): (() => void) | undefined {
    const { rewrite, isChange } = this.writing;
    const parts = this.columns.flatMap((column) => this.partOf(column, row) ?? []);
    // The filter has found it to hold, and nothing that it reads is changed.
    if (isChange && !parts.some(({ cell }) => cell)) return undefined;
    const isPlain = parts.every((part) => ValueTable.takes(part, rewrite.script));
    const verdict = this.gathers && isPlain ? this.gather(parts) : this.judge(parts);
    if (!verdict || verdict.holds === true) return undefined;
    const { holds, error } = verdict;
    if (holds === false && !isChange) {
      rewrite.checks.push(({ call }) => {
        throw error(call);
      });
      return undefined;
    }
    const condition: Sql = holds === false ? ['1 = 0'] : [{ parts: holds }];
    if (rewrite.isObserved) this.probe(parts, condition, error);
    const { column, cell } = carrierOf(this.table, parts) as Part & { cell: Cell };
    return () => cell.set(rewrite.orAbort(condition, rewrite.typed(column, cell.sql), error));
  }

  private partOf(column: Column, row: WrittenRow): Part | undefined {
    const { writing, table } = this;
    const cell = row.cellOf(column);
    const isNull = cell && !cell.isChanged && cell.operand.type === 'literal' && cell.operand.value === null;
    const isUnset = !cell || cell.isDefault || (isNull && !column.generatesUuid);
    if (!row.current && isUnset && mayBeDrawn(writing.rewrite, table, column)) return undefined;
    const part = partOf(writing, table, column, row);
    if (part) return part;
    if (cell?.isDefault) cell.set(writing.rewrite.typed(column, ['NULL']), () => null);
    return { column, sql: ['NULL'], known: () => null, cell };
  }

  private judge(parts: readonly Part[]): Verdict {
    const { rewrite } = this.writing;
    const values = new Map(
      parts.map(({ column, sql, cell, known }) => [
        column,
        { sql: cell ? storedAs(rewrite, column, sql) : sql, isOpen: !!cell && !known },
      ]),
    );
    return this.demand.judge((column) => values.get(column), rewrite.abortFor);
  }

  /** The first row's cell checks all that give the same columns, so the condition and its values are sent once. */
  private gather(parts: readonly Part[]): Verdict | undefined {
    const { rewrite } = this.writing;
    const key = parts.map(({ column }) => column.name).join('\0');
    const isFirst = !this.gathered.has(key);
    const table = isFirst ? new ValueTable(rewrite.dialect) : this.gathered.get(key);
    // SQLite's conversion repeats its value, and its rows need no common type.
    const isConvertedLater = rewrite.dialect.hasAffinities === true;
    const convert = ({ column, sql }: Part, isNow: boolean): Sql => (isNow ? storedAs(rewrite, column, sql) : sql);
    if (table) rewrite.editor.spend(table.add(parts.map((part) => convert(part, !isConvertedLater))));
    if (!table || !isFirst) return undefined;
    const listed = ValueTable.columnsFor(parts).map((part) => ({ ...part, sql: convert(part, isConvertedLater) }));
    const { holds, error } = this.judge(listed);
    this.gathered.set(key, typeof holds === 'boolean' ? undefined : table);
    return { holds: typeof holds === 'boolean' ? holds : table.forAll(holds), error };
  }

  /** For `observe`, where the values can be computed apart from the write without doing any of it. */
  private probe(parts: readonly Part[], condition: Sql, error: Refusal): void {
    const { rewrite, write, ref, access, isChange } = this.writing;
    const { script } = rewrite;
    if (!parts.every((part) => ValueTable.takes({ ...part, readsRow: part.readsEarlier }, script))) return;
    const isSpeltOut = write.type === 'insert' && (write.source.type !== 'query' || isPlainValues(write));
    const asked =
      write.type === 'update'
        ? forAllSelected(rewrite, write, ref, access as Access, condition)
        : isSpeltOut && !isChange && script.ctes.length === 0 && condition;
    if (asked) rewrite.probes.push({ condition: asked, error });
  }
}
