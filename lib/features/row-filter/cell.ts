import type { Column, Table } from '../../catalog/table';
import type { Sql, Value } from '../../pipeline/guard';
import { joinParts } from '../../sql/edits';
import { type Operand, operandOf, parameterValue } from '../../sql/operands';
import { holds, type Leaf, referencesIn, resolve, scopesAt } from '../../sql/references';
import type { Span } from '../../sql/token';
import type { Rewrite } from './rewrite';

/** One value that a statement writes, and what the policies have made of it so far. */
export class Cell {
  isChanged = false;
  /** It is `VALUES(column)`: a value of the row that an upsert could not insert. */
  isProposed = false;
  /** Whatever the caller has assigned, it gives the value that the row has. */
  isRestored = false;

  private constructor(
    readonly operand: Operand,
    public sql: Sql,
    /** Its value, where that is known before the statement is sent. */
    public known: Value | undefined,
    readonly span?: Span,
  ) {}

  static at({ script }: Rewrite, span: Span): Cell {
    const operand = operandOf(script, span);
    let known: Value | undefined;
    if (operand.type === 'parameter') known = ({ parameters }) => parameterValue(parameters, operand);
    else if (operand.type === 'literal') known = () => operand.value;
    const cell = new Cell(operand, [{ copy: span }], known, span);
    cell.isProposed = script.tokens[span.from].key === 'VALUES' && span.to - span.from === 4;
    return cell;
  }

  /** A value that is written elsewhere than where the caller has it. */
  static movedFrom(rewrite: Rewrite, span: Span): Cell {
    const { operand, sql, known } = Cell.at(rewrite, span);
    return new Cell(operand, sql, known);
  }

  /** A column that the statement leaves out. */
  static missing(): Cell {
    return new Cell({ type: 'default' }, [], undefined);
  }

  static computed(sql: Sql): Cell {
    return new Cell({ type: 'expression' }, sql, undefined);
  }

  get isDefault(): boolean {
    return !this.isChanged && this.operand.type === 'default';
  }

  /** Whether it may read a column of the row that it is written to, or one of those that `counts`. */
  readsRow(rewrite: Rewrite, table: Table, counts: (column: Column) => boolean = () => true): boolean {
    if (!this.span || this.known || this.isProposed) return false;
    const { span } = this;
    const { script, catalog } = rewrite;
    const isInner = (leaf: Leaf): boolean => leaf.type === 'table' && holds(span, leaf.span.from);
    return referencesIn(script, span).some(({ name, qualifiers }) => {
      const column = name && catalog.column(table, name);
      if (!name || !column || !counts(column)) return false;
      if (qualifiers.length > 0) {
        const leaf = resolve(script, qualifiers);
        return !leaf || (!isInner(leaf) && rewrite.tableOf(leaf) === table);
      }
      const inner = scopesAt(script, name.at).flat().filter(isInner);
      return !inner.some((leaf) => rewrite.hasColumn(leaf, name));
    });
  }

  set(sql: Sql, known?: Value): void {
    this.sql = sql;
    this.known = known;
    this.isChanged = true;
  }

  /** Writes a changed cell back into the caller's text. */
  commit({ editor }: Rewrite): void {
    if (this.isChanged && this.span) editor.replace(this.span, ...this.sql);
  }
}

export const listOf = (cells: readonly Cell[]): Sql =>
  joinParts(
    cells.map((cell) => cell.sql),
    ', ',
  );
