import type { Sql, SqlEditor } from '../../pipeline/guard';
import type { Row, SqlAndParameters } from '../../pipeline/result';
import { Closes, joinParts } from '../../sql/edits';
import { quoteName } from '../../sql/names';
import { operandOf } from '../../sql/operands';
import type { OffsetSource } from './offset-paging';
import type { RawStatement } from './raw-statement';
import { noSuchColumn, type Sort } from './sort';

export type RunRaw = (statement: SqlAndParameters) => Promise<Row[]>;

/** Offset paging of a raw SELECT, by editing its own ORDER BY and LIMIT wherever that is exact. */
export class RawOffsetSource implements OffsetSource<Row> {
  constructor(
    private readonly statement: RawStatement,
    private readonly sort: readonly Sort[],
    private readonly key: readonly string[],
    private readonly run: RunRaw,
  ) {}

  /** By its position where that is known: the name of an output may also be that of several tables' columns. */
  private termFor(field: string, isWrapped: boolean): string {
    const { script, outputs } = this.statement;
    const found = this.statement.fieldOf(field);
    const position = found && !('leaf' in found) ? outputs.positionOf(found) : undefined;
    if (position !== undefined) return String(position);
    const isBeyondReach = isWrapped || !this.statement.select || this.statement.select.distinct;
    if (isBeyondReach && outputs.width !== undefined && !outputs.list.some((output) => output?.name === undefined))
      throw noSuchColumn(field);
    const names = field.split('.').slice(isWrapped ? -1 : 0);
    return names.map((name) => quoteName(name, script.dialect)).join('.');
  }

  private sortTerms(isWrapped: boolean): Sql[] {
    return this.sort.map(({ field, descending }) => [
      `${this.termFor(field, isWrapped)} ${descending ? 'DESC' : 'ASC'}`,
    ]);
  }

  /** The key; else primary keys or the grouping; else every output column, since equal rows need no order. */
  private async tieBreakers(isWrapped: boolean): Promise<Sql[]> {
    const { statement } = this;
    if (this.key.length > 0) return this.key.map((field) => [this.termFor(field, isWrapped)]);
    const unique = isWrapped ? undefined : statement.uniqueExpressions();
    const width = unique ? 0 : (statement.outputs.width ?? (await this.probeWidth()));
    return unique ?? Array.from({ length: width }, (_, at) => [String(at + 1)]);
  }

  private async probeWidth(): Promise<number> {
    const { statement } = this;
    // PostgreSQL lets columns share a name, and a row of the driver's would have only the last of them.
    const isCounted = statement.script.dialect.postgresGrammar;
    const list = isCounted ? '(SELECT COUNT(*) FROM json_object_keys(row_to_json(data_guard_probe))) AS width' : '*';
    const probe = statement.derive((editor) =>
      statement.wrap(editor, [`${statement.outerSelect} ${list} FROM (`], [') data_guard_probe LIMIT 1']),
    );
    const [row = {}] = await this.run(probe);
    return isCounted ? Number(row.width ?? 0) : Object.keys(row).length;
  }

  private reorder(editor: SqlEditor, leading: Sql[], ties: Sql[]): void {
    const { orderBy } = this.statement.query;
    if (orderBy && leading.length > 0)
      editor.replace(orderBy.span, 'ORDER BY ', ...joinParts([...leading, ...ties], ', '));
    else this.statement.extendOrder(editor, [...leading, ...ties]);
  }

  async fetch(offset: number, limit: number): Promise<Row[]> {
    const { statement } = this;
    const isSorted = this.sort.length > 0;
    const { query, select, isRolledUp } = statement;
    const own = statement.ownWindow();
    // PostgreSQL merges the clauses inside and outside brackets, and would find two limits.
    const isNested =
      query.terms.length === 1 && !select && (statement.script.dialect.postgresGrammar || !query.orderBy);
    const isDistinctOn = statement.isDistinctOn && !query.window && !query.orderBy;
    const isWrapped = !own || isNested || isDistinctOn || (isSorted && (statement.orderPicksRows || isRolledUp));
    if (isWrapped) statement.checkWrappable();
    const outerTies = isWrapped ? await this.tieBreakers(true) : [];
    // A rollup takes no ORDER BY on MariaDB, and comes in the order of its groups.
    const ties = isNested || isDistinctOn || statement.hasTies || isRolledUp ? [] : await this.tieBreakers(false);
    return this.run(
      statement.derive((editor) => {
        this.reorder(editor, isWrapped ? [] : this.sortTerms(false), ties);
        if (isWrapped) {
          // A derived table with a limit of its own keeps its order, when none is put over it.
          const order =
            isSorted || !(query.orderBy ?? isNested) ? joinParts([...this.sortTerms(true), ...outerTies], ', ') : [];
          const tail = [order.length > 0 ? ' ORDER BY ' : '', ...order, ` LIMIT ${limit} OFFSET ${offset}`];
          return statement.wrap(editor, [`${statement.outerSelect} * FROM (`], [') data_guard_page', ...tail]);
        }
        const window = `LIMIT ${Math.max(0, Math.min(limit, own.limit - offset))} OFFSET ${own.offset + offset}`;
        if (query.window) editor.replace(query.window.span, window);
        else editor.close(query.orderBy?.span.to ?? query.termsEnd, Closes.limit, ` ${window}`);
      }),
    );
  }

  /** Joins stay: a database's own planner drops those that cannot change the count. */
  async count(): Promise<number> {
    const { statement } = this;
    const count = `${statement.outerSelect} COUNT(*) AS total`;
    const counting = statement.derive((editor) => {
      statement.dropOrder(editor);
      const width = statement.script.dialect.derivedTablesNeedUniqueNames ? this.narrow(editor) : undefined;
      if (width === undefined) return statement.wrap(editor, [`${count} FROM (`], [') data_guard_count']);
      const columns = Array.from({ length: width }, (_, at) => `c${at + 1}`).join(', ');
      statement.wrap(editor, [`WITH data_guard_count (${columns}) AS (`], [`) ${count} FROM data_guard_count`]);
    });
    return Number((await this.run(counting))[0].total);
  }

  /** The number of columns, so that they can be renamed. A `*` of unknown width goes, if it cannot affect the count. */
  private narrow(editor: SqlEditor): number | undefined {
    const { script, select, outputs, query } = this.statement;
    if (outputs.width !== undefined) return outputs.width;
    const isByPosition = select?.groupBy?.some((span) => operandOf(script, span).type === 'literal');
    if (
      select?.form !== 'select' ||
      select.distinct ||
      select.having ||
      isByPosition ||
      (query.window && query.orderBy)
    )
      return undefined;
    for (const { value, isStar } of select.items) if (isStar) editor.replace(value, '1');
    return select.items.length;
  }
}
