import type { Catalog } from '../../catalog/catalog';
import { primaryKeyOf } from '../../catalog/table';
import type { Call } from '../../pipeline/call';
import type { Sql, SqlEditor } from '../../pipeline/guard';
import { valuesFor } from '../../pipeline/plan';
import type { SqlAndParameters } from '../../pipeline/result';
import { listShapesRows } from '../../sql/aggregates';
import { Closes, Editor, joinParts } from '../../sql/edits';
import { quoteName } from '../../sql/names';
import { operandOf, type Parameters, parameterValue } from '../../sql/operands';
import { type OrderTerm, orderTermOf } from '../../sql/ordering';
import { render } from '../../sql/render';
import { innermost, isBareStar, isOnly, leavesOf, soleSelect } from '../../sql/sources';
import type { Query, Script, Select, TableRef } from '../../sql/structure';
import { only, type Span, textOf } from '../../sql/token';
import { type Leaf, type Origin, type Output, Outputs, qualifierOf } from './output-columns';
import { outerSelectOf, topLevelModifiersOf } from './select-modifiers';
import { duplicateColumns, notPageable } from './sort';

/** What paging needs to know of a raw SELECT, and the means to derive statements from it. */
export class RawStatement {
  readonly query: Query;
  readonly select: Select | undefined;
  readonly span: Span;
  readonly outputs: Outputs;

  constructor(
    readonly script: Script,
    private readonly parameters: Parameters,
    private readonly call: Call,
    private readonly catalog: Catalog,
  ) {
    const root = script.statements[0].query as Query;
    this.span = root.span;
    this.query = innermost(root);
    this.select = soleSelect(this.query);
    this.outputs = new Outputs(script, this.query, (ref) => catalog.find(ref.path));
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

  extendOrder(editor: SqlEditor, terms: readonly Sql[]): void {
    const { orderBy, termsEnd } = this.query;
    if (terms.length > 0)
      editor.close(
        orderBy?.span.to ?? termsEnd,
        Closes.order,
        orderBy ? ', ' : ' ORDER BY ',
        ...joinParts(terms, ', '),
      );
  }

  /** The start of a SELECT that holds this one. */
  get outerSelect(): string {
    return outerSelectOf(this.script, this.query);
  }

  /** Makes it a subquery. */
  wrap(editor: SqlEditor, before: Sql, after: Sql): void {
    for (const at of topLevelModifiersOf(this.script, this.query)) editor.replace(only(at));
    const { window } = this.query;
    // MariaDB ignores a subquery's OFFSET that stands alone.
    if (window && !window.limits && this.script.dialect.name === 'mysql')
      editor.close(window.span.to, Closes.limit, ` FETCH FIRST ${Number.MAX_SAFE_INTEGER} ROWS ONLY`);
    editor.wrap(this.span, before, after);
  }

  /** As a subquery, a column with another's name is an error on MySQL, and gets a new name on SQLite. */
  checkWrappable(): void {
    if (this.outputs.hasDuplicateNames && !this.script.dialect.postgresGrammar) throw duplicateColumns();
  }

  get isDistinctOn(): boolean {
    return this.select?.distinct === true && this.script.tokens[this.select.span.from + 2].key === 'ON';
  }

  get orderPicksRows(): boolean {
    return this.query.window !== undefined || this.isDistinctOn;
  }

  /** Under FETCH .. WITH TIES a further sort key would change which rows there are. */
  get hasTies(): boolean {
    const { window } = this.query;
    return window !== undefined && this.script.tokens[window.span.to - 1].key === 'TIES';
  }

  get isRolledUp(): boolean {
    const end = this.select?.groupBy?.at(-1)?.to;
    return (
      end !== undefined && this.script.tokens[end - 1].key === 'ROLLUP' && this.script.tokens[end - 2].key === 'WITH'
    );
  }

  get isAllStar(): boolean {
    return (
      this.select?.items.some((item) => isBareStar(item) || (item.isStar && this.select?.form === 'table')) ?? false
    );
  }

  /** The order in which it gives its rows, as far as it has one. */
  ownOrder(): OrderTerm[] {
    const { script, query, select } = this;
    if (this.isRolledUp && !query.orderBy)
      throw notPageable('a rollup has an order that no sort key gives', 'Page it by offset, or give it a defaultSort');
    const items = query.orderBy?.items ?? (script.dialect.groupsInOrder ? select?.groupBy : undefined);
    return items?.map((item) => orderTermOf(script, item)) ?? [];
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

  /** Each row is one combination of rows of the tables in FROM. */
  get isUngrouped(): boolean {
    const { select } = this;
    return !!select && !select.having && !listShapesRows(this.script, select);
  }

  /** Expressions that together tell any two rows apart, where the structure gives some. */
  uniqueExpressions(): Sql[] | undefined {
    const { select, script } = this;
    if (select?.groupBy && !select.distinct) {
      const isPlain = (span: Span): boolean =>
        script.dialect.groupsInOrder || ['column', 'literal'].includes(operandOf(script, span).type);
      return select.groupBy.every(isPlain) && !this.isRolledUp ? select.groupBy.map((copy) => [{ copy }]) : undefined;
    }
    if (!this.isUngrouped) return undefined;
    const keys = leavesOf(select?.from).map((leaf) => this.primaryKeyOf(leaf)?.map((origin) => this.sqlOf(origin)));
    return keys.includes(undefined) ? undefined : keys.flatMap((key) => key ?? []);
  }

  /** The primary key, for a plain read of one table. */
  primaryKey(): Origin[] | undefined {
    const from = this.select?.from;
    return this.isUngrouped && from?.type === 'table' ? this.primaryKeyOf(from) : undefined;
  }

  private primaryKeyOf(leaf: Leaf): Origin[] | undefined {
    const table = leaf.type !== 'table' || leaf.isCte || leaf.columnAliases ? undefined : this.catalog.find(leaf.path);
    if (!table || (table.hasHeirs && !isOnly(this.script, leaf as TableRef))) return undefined;
    return primaryKeyOf(table)?.map((name) => ({
      leaf,
      name,
      column: table.columns.find((column) => column.name === name),
    }));
  }

  sqlOf({ leaf, name }: Origin): Sql {
    const { script } = this;
    const qualifier = qualifierOf(leaf);
    return [`${qualifier ? `${textOf(script, only(qualifier.at))}.` : ''}${quoteName(name, script.dialect)}`];
  }

  /** What a field of the options means: an output by its name, or `table.column`. Of namesakes a row has the last. */
  fieldOf(field: string): Output | Origin | undefined {
    const { outputs, select } = this;
    const dot = field.lastIndexOf('.');
    const name = field.slice(dot + 1);
    const qualifier = field.slice(0, Math.max(0, dot)).toLowerCase();
    const leaf = leavesOf(select?.from).find((each) => qualifierOf(each)?.text.toLowerCase() === qualifier);
    if (!leaf) return outputs.named(name).at(-1) ?? outputs.inFrom(name);
    const origin = outputs.inFrom(name, leaf) ?? { leaf, name };
    return outputs.withOrigin(origin) ?? origin;
  }
}
