import type { Sql, SqlEditor } from '../../pipeline/guard';
import type { Row, SqlAndParameters } from '../../pipeline/result';
import { Closes, joinParts } from '../../sql/edits';
import { quoteName } from '../../sql/names';
import type { OffsetSource } from './offset-paging';
import type { RawStatement } from './raw-statement';
import type { Sort } from './sort';

export type RunRaw = (statement: SqlAndParameters) => Promise<Row[]>;

/** Offset paging of a raw SELECT, by editing its own ORDER BY and LIMIT wherever that is exact. */
export class RawOffsetSource implements OffsetSource<Row> {
  constructor(
    private readonly statement: RawStatement,
    private readonly sort: Sort | undefined,
    private readonly key: readonly string[],
    private readonly run: RunRaw,
  ) {}

  private quote(field: string, isWrapped: boolean): string {
    const names = field.split('.').slice(isWrapped ? -1 : 0);
    return names.map((name) => quoteName(name, this.statement.script.dialect)).join('.');
  }

  private sortTerms(isWrapped: boolean): Sql[] {
    const { sort } = this;
    return sort ? [[`${this.quote(sort.field, isWrapped)} ${sort.descending ? 'DESC' : 'ASC'}`]] : [];
  }

  /** The key; else primary keys or the grouping; else every output column, since equal rows need no order. */
  private async tieBreakers(isWrapped: boolean): Promise<Sql[]> {
    const { statement } = this;
    if (this.key.length > 0) return this.key.map((field) => [this.quote(field, isWrapped)]);
    const unique = isWrapped ? undefined : statement.uniqueExpressions();
    if (unique) return unique;
    const first = (editor: SqlEditor): void =>
      editor.wrap(statement.span, ['SELECT * FROM ('], [') data_guard_probe LIMIT 1']);
    const width = statement.width() ?? Object.keys((await this.run(statement.derive(first)))[0] ?? {}).length;
    return Array.from({ length: width }, (_, at) => [String(at + 1)]);
  }

  private reorder(editor: SqlEditor, leading: Sql[], ties: Sql[]): void {
    const { orderBy, termsEnd } = this.statement.query;
    const list = joinParts([...leading, ...ties], ', ');
    if (list.length === 0) return;
    if (!orderBy) editor.close(termsEnd, Closes.order, ' ORDER BY ', ...list);
    else if (leading.length > 0) editor.replace(orderBy.span, 'ORDER BY ', ...list);
    else editor.close(orderBy.span.to, Closes.order, ', ', ...list);
  }

  async fetch(offset: number, limit: number): Promise<Row[]> {
    const { statement, sort } = this;
    const { query, select } = statement;
    const own = statement.ownWindow();
    // PostgreSQL merges the clauses inside and outside brackets, and would find two limits.
    const isNested =
      query.terms.length === 1 && !select && (statement.script.dialect.postgresGrammar || !query.orderBy);
    const isDistinctOn = statement.orderPicksRows && !query.window && !query.orderBy;
    const isWrapped = !own || isNested || isDistinctOn || (sort !== undefined && statement.orderPicksRows);
    const outerTies = isWrapped ? await this.tieBreakers(true) : [];
    const ties = isNested || isDistinctOn || this.hasTies ? [] : await this.tieBreakers(false);
    return this.run(
      statement.derive((editor) => {
        this.reorder(editor, isWrapped ? [] : this.sortTerms(false), ties);
        if (isWrapped) {
          // A derived table with a limit of its own keeps its order, when none is put over it.
          const order =
            sort || !(query.orderBy ?? isNested) ? joinParts([...this.sortTerms(true), ...outerTies], ', ') : [];
          const tail = [order.length > 0 ? ' ORDER BY ' : '', ...order, ` LIMIT ${limit} OFFSET ${offset}`];
          return editor.wrap(statement.span, ['SELECT * FROM ('], [') data_guard_page', ...tail]);
        }
        const window = `LIMIT ${Math.max(0, Math.min(limit, own.limit - offset))} OFFSET ${own.offset + offset}`;
        if (query.window) editor.replace(query.window.span, window);
        else editor.close(query.orderBy?.span.to ?? query.termsEnd, Closes.limit, ` ${window}`);
      }),
    );
  }

  /** Under FETCH .. WITH TIES a further sort key would change which rows there are. */
  private get hasTies(): boolean {
    const { query, script } = this.statement;
    return query.window !== undefined && script.tokens[query.window.span.to - 1].key === 'TIES';
  }

  /** Joins stay: a database's own planner drops those that cannot change the count. */
  async count(): Promise<number> {
    const { statement } = this;
    const width = statement.script.dialect.derivedTablesNeedUniqueNames ? statement.width() : undefined;
    const counting = statement.derive((editor) => {
      statement.dropOrder(editor);
      if (width === undefined)
        return editor.wrap(statement.span, ['SELECT COUNT(*) AS total FROM ('], [') data_guard_count']);
      const columns = Array.from({ length: width }, (_, at) => `c${at + 1}`).join(', ');
      editor.wrap(
        statement.span,
        [`WITH data_guard_count (${columns}) AS (`],
        [') SELECT COUNT(*) AS total FROM data_guard_count'],
      );
    });
    return Number((await this.run(counting))[0].total);
  }
}
