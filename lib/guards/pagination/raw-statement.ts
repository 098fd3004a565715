import type { Catalog } from '../../catalog/catalog';
import { type Column, primaryKeyOf } from '../../catalog/table';
import type { Call } from '../../pipeline/call';
import type { Sql, SqlEditor } from '../../pipeline/guard';
import { valuesFor } from '../../pipeline/plan';
import type { SqlAndParameters } from '../../pipeline/result';
import { isSingleRowAggregate } from '../../sql/aggregates';
import { Editor } from '../../sql/edits';
import { fold, quoteName } from '../../sql/names';
import { nameAt, operandOf, type Parameters, parameterValue } from '../../sql/operands';
import { render } from '../../sql/render';
import { branchesOf, exposedName, innermost, joinsOf, leavesOf, soleSelect, tablesOf } from '../../sql/sources';
import type { Query, Script, Select } from '../../sql/structure';
import { only, type Span, textOf } from '../../sql/token';

/** What paging needs to know of a raw SELECT, and the means to derive statements from it. */
export class RawStatement {
  readonly query: Query;
  readonly select: Select | undefined;
  readonly span: Span;

  constructor(
    readonly script: Script,
    private readonly parameters: Parameters,
    private readonly call: Call,
    readonly catalog: Catalog,
  ) {
    const root = script.statements[0].query as Query;
    this.span = root.span;
    this.query = innermost(root);
    this.select = soleSelect(this.query);
  }

  derive(edit: (editor: SqlEditor) => void): SqlAndParameters {
    const { script, call, parameters } = this;
    const editor: SqlEditor = new Editor(script);
    edit(editor);
    const { sql, slots } = render(script, editor.edits);
    const allowsSpareParameters = script.dialect.placeholders === 'client';
    return {
      sql,
      parameters: valuesFor(
        { slots, parameterCount: script.parameterCount, allowsSpareParameters },
        { call, parameters },
      ),
    };
  }

  /** Drops an ORDER BY that does not decide which rows there are. */
  dropOrder(editor: SqlEditor): void {
    if (this.query.orderBy && !this.orderPicksRows) editor.replace(this.query.orderBy.span);
  }

  get orderPicksRows(): boolean {
    const { tokens } = this.script;
    return (
      this.query.window !== undefined ||
      (this.select?.distinct === true && tokens[this.select.span.from + 2].key === 'ON')
    );
  }

  /** The statement's own LIMIT and OFFSET, if they are plain numbers or parameters. */
  ownWindow(): { offset: number; limit: number } | undefined {
    const { script } = this;
    const span = this.query.window?.span;
    const window = { offset: 0, limit: Infinity };
    if (!span) return window;
    for (let at = span.from; at < span.to; at += 2) {
      const operand = at + 1 < span.to ? operandOf(script, only(at + 1)) : undefined;
      const given =
        operand?.type === 'parameter'
          ? parameterValue(this.parameters, operand)
          : operand?.type === 'literal'
            ? operand.value
            : NaN;
      const { key } = script.tokens[at];
      if (!/^\d{1,15}$/.test(String(given)) || !['LIMIT', 'OFFSET', ','].includes(key)) return undefined;
      if (key === ',') window.offset = window.limit;
      window[key === 'OFFSET' ? 'offset' : 'limit'] = Number(given);
    }
    return window;
  }

  /** How many columns it returns, if the catalog can tell. */
  width(): number | undefined {
    const { script, catalog } = this;
    const [first] = branchesOf(this.query);
    if (first.type === 'values') return first.rows[0].cells.length;
    const { tableCase } = script.dialect;
    let width = 0;
    for (const { value, isStar } of first.items) {
      const qualifier =
        isStar && value.to - value.from > 2 && first.form === 'select' ? nameAt(script, value.to - 3) : undefined;
      const covered = leavesOf(first.from).filter(
        (leaf) =>
          !qualifier || (leaf.type === 'table' && fold(exposedName(leaf), tableCase) === fold(qualifier, tableCase)),
      );
      const merges = !qualifier && joinsOf(first.from).some((join) => join.matchesByName);
      if (!isStar) width++;
      else if (covered.length === 0 || merges) return undefined;
      for (const leaf of isStar ? covered : []) {
        const table = leaf.type === 'table' && !leaf.isCte ? catalog.find(leaf.path) : undefined;
        if (!table) return undefined;
        width += table.columns.filter((column) => column.positional).length;
      }
    }
    return width;
  }

  /** Each row is one combination of rows of the tables in FROM. */
  get isUngrouped(): boolean {
    const { select } = this;
    return (
      !!select && !select.distinct && !select.groupBy && !select.having && !isSingleRowAggregate(this.script, select)
    );
  }

  /** Expressions that together tell any two rows apart, where the structure gives some. */
  uniqueExpressions(): Sql[] | undefined {
    const { select, script } = this;
    if (select?.groupBy && !select.distinct) {
      const isPlain = select.groupBy.every((span) => ['column', 'literal'].includes(operandOf(script, span).type));
      return isPlain ? select.groupBy.map((copy) => [{ copy }]) : undefined;
    }
    if (!this.isUngrouped) return undefined;
    const keys = leavesOf(select?.from).map((leaf) => {
      if (leaf.type !== 'table' || leaf.isCte || leaf.columnAliases) return undefined;
      const qualifier = textOf(script, only(exposedName(leaf).at));
      return primaryKeyOf(this.catalog.find(leaf.path))?.map((column): Sql => [
        `${qualifier}.${quoteName(column, script.dialect)}`,
      ]);
    });
    return keys.includes(undefined) ? undefined : keys.flatMap((key) => key ?? []);
  }

  /** The primary key, for a plain read of one table. */
  primaryKey(): string[] | undefined {
    const from = this.select?.from;
    return this.isUngrouped && from?.type === 'table' && !from.isCte
      ? primaryKeyOf(this.catalog.find(from.path))
      : undefined;
  }

  /** The table column behind an output column, and whether an outer join can null it. */
  columnBehind(name: string): { column: Column; isJoined: boolean } | undefined {
    const { select, script, catalog } = this;
    const item = select?.items.find(({ alias }) => alias?.text.toLowerCase() === name.toLowerCase());
    const operand = item && operandOf(script, item.value);
    if (operand && operand.type !== 'column') return undefined;
    const columns = tablesOf(select?.from).flatMap((ref) => {
      const table = ref.isCte ? undefined : catalog.find(ref.path);
      return (table && catalog.column(table, operand?.column ?? { text: name, quoted: true })) ?? [];
    });
    return columns.length > 0
      ? { column: columns[0], isJoined: select?.from?.type !== 'table' || !this.isUngrouped }
      : undefined;
  }
}
