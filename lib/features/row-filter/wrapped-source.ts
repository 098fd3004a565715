import type { Column } from '../../catalog/table';
import type { Sql } from '../../pipeline/guard';
import { Closes, joinParts } from '../../sql/edits';
import { holds } from '../../sql/references';
import { innermost, soleSelect, tableName } from '../../sql/sources';
import type { Insert, Query } from '../../sql/structure';
import { only, skip, type Span, unbracket } from '../../sql/token';
import { Cell, listOf } from './cell';
import { carryColumns } from './duplicate-key-columns';
import { type Rewrite, unsafe } from './rewrite';
import { columnsOfQuery } from './source-columns';

const WRAPPER = 'data_guard_source';

/** The expression behind each of the source's columns, where one can be told. */
function expressionsOf(source: Query, width: number): (Span | undefined)[] {
  const items = soleSelect(innermost(source))?.items ?? [];
  const [first, last] = [items.findIndex((item) => item.isStar), items.findLastIndex((item) => item.isStar)];
  return Array.from({ length: width }, (_, position) => {
    if (first < 0 || position < first) return items[position]?.value;
    const at = items.length - width + position;
    return at > last ? items[at].value : undefined;
  });
}

/** Inside a CTE, PostgreSQL takes these for text, where an INSERT takes them for its column's type. */
function isUntyped({ script: { tokens }, dialect }: Rewrite, span: Span): boolean {
  const { from, to } = unbracket(tokens, span);
  const { type, key } = tokens[from];
  return dialect.explicitCasts && to - from === 1 && (type === 'parameter' || type === 'string' || key === 'NULL');
}

/** Selects from the source as a CTE, which names its columns and leaves its rows exactly as they are. */
export class WrappedSource {
  readonly width: number | undefined;
  private isReadAgain = false;
  private readonly names: string[];
  private readonly cells: Cell[];
  /** The untyped values, which go outside the CTE. */
  private readonly lifted: Span[] = [];

  constructor(
    private readonly rewrite: Rewrite,
    private readonly insert: Insert,
    private readonly query: Query,
    listed: readonly (Column | undefined)[],
    /** The cells of a row of VALUES, which then stand in for the source. */
    private readonly row?: readonly Span[],
  ) {
    const expressions = row ?? expressionsOf(query, listed.length);
    this.width = row?.length ?? columnsOfQuery(rewrite, query)?.length;
    this.names = listed.map((_column, position) => `data_guard_${position + 1}`);
    this.cells = listed.map((column, position) => {
      const span = expressions[position];
      if (span && isUntyped(rewrite, span)) {
        this.lifted.push(span);
        return Cell.movedFrom(rewrite, span);
      }
      const sql = [`${WRAPPER}.${this.names[position]}`];
      // Anything can be stored as text, and a cast would silently cut a value that is too long for a domain.
      return Cell.computed(column && column.family !== 'text' ? rewrite.typed(column, sql) : sql);
    });
  }

  readonly source = (): string => {
    this.isReadAgain = true;
    return WRAPPER;
  };

  cell(position: number): Cell {
    return this.cells[position];
  }

  finish(added: readonly Cell[]): void {
    const { rewrite, query: source, row, lifted } = this;
    const { editor, dialect, script } = rewrite;
    const names = [...this.names, ...carryColumns(rewrite, this.insert, source, WRAPPER)];
    const start = this.isReadAgain && dialect.losesOuterCtes ? this.endOfOwnCtes() : source.span.from;
    const before = `${start === source.span.from ? ' WITH' : ','} ${WRAPPER} (${names.join(', ')}) AS (`;
    // Without a WHERE, SQLite would read a following ON CONFLICT as a join's condition.
    const after: Sql = [') SELECT ', ...listOf([...this.cells, ...added]), ` FROM ${WRAPPER} WHERE 1 = 1`];
    if (row) {
      const items = row.map((span): Sql => (lifted.includes(span) ? ['NULL'] : [{ copy: span }]));
      return editor.replace(source.span, before, 'SELECT ', ...joinParts(items, ', '), ...after);
    }
    for (const span of lifted) editor.replace(only(unbracket(script.tokens, span).from), 'NULL');
    const query = innermost(source);
    const takesFence = !query.window && (query.orderBy ?? query.terms.at(-1)?.type === 'select');
    if (dialect.fence && takesFence)
      editor.close(query.orderBy?.span.to ?? query.termsEnd, Closes.limit, ` ${dialect.fence}`);
    editor.wrap({ from: start, to: source.span.to }, [before], after);
  }

  /** MariaDB misreads a WITH inside a CTE that is used twice. So the wrapper joins the source's own list. */
  private endOfOwnCtes(): number {
    const { script } = this.rewrite;
    const { span } = this.query;
    const { tokens } = script;
    const withs = tokens.slice(span.from, span.to).filter(({ key }) => key === 'WITH');
    if (!script.ctes.some(({ name }) => holds(span, name.at))) return span.from;
    let at = span.from;
    while (at < span.to && tokens[at].key !== 'SELECT') at = skip(tokens, at);
    if (withs.length === 1 && withs[0] === tokens[span.from] && at < span.to && tokens[at - 1].key === ')') return at;
    const problem = 'rows that may point at each other cannot be checked through a WITH inside a subquery';
    throw unsafe({ name: tableName(this.insert.from).text }, problem, 'Put it in front of the SELECT');
  }
}
