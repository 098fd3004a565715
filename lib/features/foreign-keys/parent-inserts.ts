import type { Column, Table } from '../../catalog/table';
import type { Binding, Sql } from '../../pipeline/guard';
import { firstFrom, groupBy, oncePer } from '../../sql/lookups';
import { fold } from '../../sql/names';
import { operandOf } from '../../sql/operands';
import { holds } from '../../sql/references';
import { branchesOf } from '../../sql/sources';
import type { Cte, Insert, Statement, Write } from '../../sql/structure';
import { type Span, textOf } from '../../sql/token';
import { Cell } from '../row-filter/cell';
import { isVolatile } from '../row-filter/formula';
import { listedColumns } from '../row-filter/insert';
import type { Rewrite } from '../row-filter/rewrite';
import { identityOf } from './key-values';
import type { Key } from './keys';

/** Past this many inserts into one parent, a computed key is compared only with those that its own write is or reads. */
const MAX_COMPARED = 8;

/** One insert into a key's parent. */
export interface ParentInsert {
  readonly insert: Insert;
  /** The rows that spell out the columns which the key points at. */
  readonly spelt: readonly Cell[][];
  /** All its rows do, with values that are known before it is sent. */
  readonly isKnown: boolean;
  /** A query for those columns, if it is a CTE that returns them. */
  readonly returned?: Sql;
}

function spansOfRows({ source }: Insert): (readonly (Span | undefined)[])[] {
  if (source.type === 'assignments') return [source.assignments.list.map(({ value }) => value)];
  const branches = source.type === 'query' ? branchesOf(source) : [];
  // No cell of a SELECT is one value.
  return branches.flatMap((branch) => (branch.type === 'values' ? branch.rows.map(({ cells }) => cells) : [[]]));
}

function speltBy(
  rewrite: Rewrite,
  insert: Insert,
  table: Table,
  columns: readonly Column[],
): Pick<ParentInsert, 'spelt' | 'isKnown'> {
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
  const rows = spansOfRows(insert);
  const spelt = rows
    .filter((spans) => spans.length > 0)
    .map((spans) => columns.map((column) => cellOf(column, spans[listed.indexOf(column)])))
    .filter((cells): cells is Cell[] => !cells.includes(undefined));
  return {
    spelt,
    isKnown:
      rows.length > 0 && spelt.length === rows.length && spelt.every((cells) => cells.every(({ known }) => known)),
  };
}

/** What one statement inserts into the parent of a key. It is worked out once, for all the writes that have the key. */
export class ParentInserts {
  private readonly byBlock = new Map<Write | Cte['body'], ParentInsert>();
  private readonly known: readonly Cell[][];
  /** The values of some row can be told. */
  readonly tellsAny: boolean;

  private constructor(
    private readonly rewrite: Rewrite,
    private readonly key: Key,
    inserts: readonly Insert[],
  ) {
    for (const insert of inserts) {
      const spelling = speltBy(rewrite, insert, key.parent as Table, key.parentColumns);
      this.byBlock.set(insert, { insert, ...spelling, returned: this.returnedBy(insert) });
    }
    this.tellsAny = [...this.byBlock.values()].some(({ spelt, returned }) => spelt.length > 0 || returned);
    this.known = [...this.byBlock.values()].flatMap(({ spelt }) =>
      spelt.filter((cells) => cells.every(({ known }) => known)),
    );
  }

  static of(rewrite: Rewrite, write: Write, key: Key): ParentInserts {
    const { statementOf, insertsOf, byStatement } = layoutOf(rewrite);
    const statement = statementOf(write);
    const byKey = byStatement.get(statement) ?? new Map<Key['parentColumns'], ParentInserts>();
    const into = (): Insert[] =>
      (insertsOf.get(String(statement?.span.from)) ?? []).filter(
        ({ from }) => rewrite.catalog.find(from.path) === key.parent,
      );
    const found = byKey.get(key.parentColumns) ?? new ParentInserts(rewrite, key, into());
    byStatement.set(statement, byKey.set(key.parentColumns, found));
    return found;
  }

  has(write: Write): boolean {
    return this.byBlock.has(write);
  }

  /** Those whose rows the write's computed keys are compared with. */
  comparedBy(write: Write): ParentInsert[] {
    if (this.byBlock.size <= MAX_COMPARED) return [...this.byBlock.values()];
    const { dialect } = this.rewrite;
    const { ctesByName, cteRefs } = layoutOf(this.rewrite);
    const read = new Set<Cte['body']>([write]);
    for (const body of read) {
      const { span } = body;
      // An insert's rows are all that it gives, whatever it has read.
      if (body !== write && this.byBlock.has(body)) continue;
      for (let at = firstFrom(cteRefs, span.from, (ref) => ref.span.from); cteRefs[at]?.span.from < span.to; at++)
        for (const cte of ctesByName.get(fold(cteRefs[at].path[0], dialect.cteCase)) ?? []) read.add(cte.body);
    }
    return [...read].flatMap((body) => this.byBlock.get(body) ?? []);
  }

  /** The `identityOf` each row whose values are known. */
  readonly identitiesIn = oncePer((binding: Binding): ReadonlySet<string | undefined> => {
    const tuples = this.known.map((cells) => cells.map(({ known }) => known?.(binding)));
    return new Set(tuples.map((tuple) => identityOf(this.key.parentColumns, tuple)));
  });

  private returnedBy(insert: Insert): Sql | undefined {
    const { rewrite, key } = this;
    const { script, catalog, dialect } = rewrite;
    const { ctesByBody, ctesByName, returning } = layoutOf(rewrite);
    const name = ctesByBody.get(insert)?.name;
    if (!name || ctesByName.get(fold(name, dialect.cteCase))?.length !== 1) return undefined;
    const table = key.parent as Table;
    const [from, to] = [insert.span.from, insert.span.to].map((at) =>
      firstFrom(returning, at, ({ value }) => value.from),
    );
    const returned = returning.slice(from, to).flatMap(({ value, isStar }): readonly (Column | undefined)[] => {
      const operand = operandOf(script, value);
      return isStar ? table.columns : [operand.type === 'column' ? catalog.column(table, operand.column) : undefined];
    });
    if (!key.parentColumns.every((column) => returned.includes(column))) return undefined;
    const list = key.parentColumns.map((column) => `part_${returned.indexOf(column)}`).join(', ');
    const names = returned.map((_column, at) => `part_${at}`).join(', ');
    return [`SELECT ${list} FROM ${rewrite.spelling(name)} data_guard_new (${names})`];
  }
}

const layoutOf = oncePer(({ script: { statements, blocks, ctes, tables, returning }, dialect }: Rewrite) => {
  const statementOf = ({ span }: Write): Statement | undefined => {
    const statement = statements[firstFrom(statements, span.from + 1, (each) => each.span.from) - 1] as
      Statement | undefined;
    return statement && holds(statement.span, span.from) ? statement : undefined;
  };
  return {
    statementOf,
    insertsOf: groupBy(
      blocks.filter((block) => block.type === 'insert'),
      (insert) => String(statementOf(insert)?.span.from),
    ),
    ctesByBody: new Map(ctes.map((cte) => [cte.body, cte])),
    ctesByName: groupBy(ctes, ({ name }) => fold(name, dialect.cteCase)),
    cteRefs: tables.filter(({ isCte }) => isCte).sort((one, other) => one.span.from - other.span.from),
    returning: [...returning].sort((one, other) => one.value.from - other.value.from),
    byStatement: new Map<Statement | undefined, Map<Key['parentColumns'], ParentInserts>>(),
  };
});
