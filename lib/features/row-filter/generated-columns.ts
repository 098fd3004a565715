import type { Column } from '../../catalog/table';
import type { Sql } from '../../pipeline/guard';
import { joinParts } from '../../sql/edits';
import { textOf } from '../../sql/token';
import { enforceBounds } from './bounds';
import { Cell } from './cell';
import { asStored, type Formula, formulaOf, isPortable, isVolatile, sourcesOf } from './formula';
import { type Rewrite, type RuledTable, unsafe } from './rewrite';
import type { RowCheck, Stamp, TableRule, WrittenRow } from './row-filter';
import { violationOf } from './stamps';

/**
 * Checks a table's generated columns where rules depend on them. No statement can see such a value before it is
 * written, so it is computed from the cells of its sources, and one of those fails the statement if it is wrong.
 */
export class GeneratedColumns {
  private readonly formulas = new Map<Column, Formula>();

  constructor(
    private readonly rewrite: Rewrite,
    private readonly ruled: RuledTable,
    private readonly checks: readonly RowCheck[],
  ) {
    const own = ruled.rules.flatMap(({ computed = [], bounds = [] }) => [...computed, ...bounds]);
    for (const column of [...own.map((each) => each.column), ...checks.flatMap(({ columns }) => columns)]) {
      if (column.expression === undefined) continue;
      this.formulas.set(
        column,
        formulaOf(rewrite, ruled.table, column) ?? this.refuse(column, 'its SQL cannot be read'),
      );
    }
  }

  /** The columns that each is computed from. */
  get sources(): Column[][] {
    return [...this.formulas.values()].map(sourcesOf);
  }

  /** Also enforces the rules' bounds and checks, which may be on generated columns. */
  check(row: WrittenRow): void {
    const { rewrite } = this;
    const cells = new Map<Column, { cell: Cell; carrier: Column }>();
    for (const [column, formula] of this.formulas) {
      const carrier = this.carrierOf(column, formula, row);
      if (!carrier) continue;
      const sql = formula.flatMap((part) => (typeof part === 'string' ? part : this.valueOf(part, column, row)));
      cells.set(column, { cell: Cell.computed(sql), carrier });
    }
    const cellOf: WrittenRow['cellOf'] = (column) =>
      this.formulas.has(column) ? cells.get(column)?.cell : row.cellOf(column);
    for (const rule of this.ruled.rules) {
      for (const stamp of rule.computed ?? []) this.verify(cellOf(stamp.column), stamp, rule, row);
      enforceBounds(rewrite, rule, cellOf, row.current);
    }
    for (const finish of this.checks.map((each) => each.check({ ...row, cellOf }))) finish?.();
    for (const [column, { cell, carrier }] of cells) {
      if (!cell.isChanged) continue;
      const value = rewrite.typed(carrier, this.written(carrier, column, row));
      row.cellOf(carrier)?.set(['CASE WHEN (', ...cell.sql, ') IS NULL THEN ', ...value, ' ELSE ', ...value, ' END']);
    }
  }

  private verify(cell: Cell | undefined, stamp: Stamp, rule: TableRule, { current }: WrittenRow): void {
    if (!cell) return;
    const { rewrite } = this;
    const { column, value } = stamp;
    const allowed = [rewrite.bound(column, value)];
    if (current && stamp.onUpdate === 'keep') allowed.push([current(column)]);
    const isString = column.family === 'text' && !column.type.includes('binary');
    const [before, after] = (isString ? rewrite.dialect.bytewise : undefined) ?? ['(', ')'];
    const [actual, ...others] = [cell.sql, ...allowed].map((sql): Sql => [before, ...sql, after]);
    const condition = [...actual, ' IN (', ...joinParts(others, ', '), ')'];
    cell.set(rewrite.orAbort(condition, allowed[0], violationOf(rule)));
  }

  /** The source whose cell takes the check. There is none if an update changes no source. */
  private carrierOf(column: Column, formula: Formula, { cellOf, current }: WrittenRow): Column | undefined {
    const written = sourcesOf(formula).filter(cellOf);
    if (written.length === 0 && !current) this.refuse(column, 'it reads no column');
    if (!this.rewrite.dialect.sequentialAssignments) return written.at(0);
    // A cell that reads the row sees the cells before it, so it has its true value only in its own place.
    const dependent = written.filter((source) => cellOf(source)?.readsRow(this.rewrite, this.ruled.table));
    if (dependent.length > 1)
      this.refuse(column, 'several of its sources are computed from the row, one after another');
    return dependent.at(0) ?? written.at(0);
  }

  private valueOf(source: Column, column: Column, row: WrittenRow): Sql {
    if (row.current && !row.cellOf(source)) return [row.current(source)];
    return asStored(this.rewrite, source, this.written(source, column, row));
  }

  private written(source: Column, column: Column, row: WrittenRow): Sql {
    const { rewrite } = this;
    const cell = row.cellOf(source);
    const isGiven = cell && !cell.isDefault;
    const fallback = source.fallback ?? 'NULL';
    const text = isGiven ? cell.span && !cell.known && textOf(rewrite.script, cell.span) : fallback;
    if ((text && isVolatile(text)) || (!isGiven && (source.identity || !isPortable(rewrite, fallback)))) {
      this.refuse(column, `the value of "${source.name}" is not known until it is written`);
    }
    return isGiven ? cell.sql : [`(${fallback})`];
  }

  private refuse({ name }: Column, reason: string): never {
    const problem = `its generated column "${name}" cannot be checked: ${reason}`;
    throw unsafe(this.ruled.table, problem, 'Give its sources plain values, or lift the rule for this write');
  }
}
