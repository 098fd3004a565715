import { columnReferencesOf } from '../../sql/column-references';
import { SqlTooComplex } from '../../sql/failures';
import { firstFrom, within } from '../../sql/lookups';
import { nameAt } from '../../sql/operands';
import type { Leaf, Reference } from '../../sql/references';
import { itemsOf, leavesIn } from '../../sql/scopes';
import { branchesOf, isBareStar } from '../../sql/sources';
import type { FromItem, Query, Script, Select, SelectItem, TableRef, Values, Write } from '../../sql/structure';
import { inside, type Span, splitList, unbracket } from '../../sql/token';
import type { Catalog } from '../catalog';
import { type Column, isInStar } from '../table';
import { joinedByName } from './joins';
import { type Origin, originsOf, type Output } from './output';

/** More than any server takes. Each CTE that joins the last to itself doubles its columns. */
const MAX_COLUMNS = 100_000;

const startOf = ({ span }: { readonly span: Span }): number => span.from;

/** The columns of each table, query and RETURNING of one text, with the stored columns that they come from. */
export class Outputs {
  private readonly known = new Map<object, readonly Output[]>();
  private readonly queries: readonly Query[];

  constructor(
    private readonly script: Script,
    private readonly catalog: Catalog,
    private readonly meaningsOf: (reference: Reference) => readonly Output[],
  ) {
    this.queries = script.queries.toSorted((a, b) => a.span.from - b.span.from || b.span.to - a.span.to);
  }

  /** A recursive CTE that is asked for its columns while they are being worked out gives those of its first branch. */
  of(node: Query | Select | Values | Write): readonly Output[] {
    return this.once(node, () => {
      if (node.type === 'values') return this.stacked(node.rows.map(({ cells }) => cells.map((cell) => this.at(cell))));
      if (node.type !== 'query') return itemsOf(this.script)(node).flatMap((item) => this.ofItem(item, node));
      const [first, ...others] = branchesOf(node);
      this.known.set(node, this.of(first));
      return this.stacked([first, ...others].map((branch) => this.of(branch)));
    });
  }

  /** Also those that `*` leaves out. */
  ofLeaf(leaf: Leaf): readonly Output[] {
    return this.once(leaf, () => {
      const inner = leaf.type === 'derived' ? leaf.query : leaf.cte?.body;
      const named = inner && this.renamed(this.of(inner), leaf.type === 'table' ? leaf.cte?.columnAliases : undefined);
      const own = named ?? (leaf.type === 'table' ? this.ofTable(leaf) : undefined) ?? this.ofFunction(leaf);
      return this.renamed(own, leaf.columnAliases).map((output) => ({ ...output, leaf, merges: undefined }));
    });
  }

  /** What a `*` gives. */
  ofFrom(from: FromItem): readonly Output[] {
    if (from.type === 'bracketed') return this.ofFrom(from.inner);
    if (from.type !== 'join') return this.ofLeaf(from).filter(({ isHidden }) => !isHidden);
    const [left, right] = [this.ofFrom(from.left), this.ofFrom(from.right)];
    return from.matchesByName ? joinedByName(from, left, right, this.script.dialect) : left.concat(right);
  }

  /** Those of `*` or `t.*`. Undefined for any other item. */
  ofStar(item: SelectItem, { type, from }: Select | Write): readonly Output[] | undefined {
    const { script } = this;
    if (!item.isStar || !from) return undefined;
    const isOfTarget = type !== 'select' && !script.dialect.postgresGrammar;
    if (isBareStar(item) || (from.type === 'table' && item.value === from.span))
      return this.ofFrom(isOfTarget ? leavesIn(from)[0] : from);
    const reference = this.referenceAt(item.value);
    const rows = reference ? this.meaningsOf(reference) : [];
    return rows.length > 0 ? rows.flatMap(({ leaf }) => (leaf ? this.ofFrom(leaf) : [])) : undefined;
  }

  /** The reference that is all of the span, but for brackets. */
  referenceAt(bracketed: Span): Reference | undefined {
    const { from, to } = unbracket(this.script.tokens, bracketed);
    const references = columnReferencesOf(this.script);
    const reference = references[firstFrom(references, from, startOf)] as Reference | undefined;
    return reference?.span.from === from && reference.span.to === to ? reference : undefined;
  }

  /** The value of an expression. */
  at(span: Span): Output {
    const reference = this.referenceAt(span);
    if (!reference) return { origins: this.originsIn(span) };
    const meanings = this.meaningsOf(reference);
    return {
      name: reference.name,
      origins: originsOf(meanings),
      plain: meanings.length > 1 ? undefined : meanings.at(0)?.plain,
    };
  }

  /** `COUNT(t)` and `COUNT(t.*)` look at no column. */
  onlyCounts({ span }: Reference, meaning: Output): boolean {
    const { tokens } = this.script;
    return meaning.isRow === true && tokens[span.from - 2]?.key === 'COUNT' && tokens[span.from - 1].link === span.to;
  }

  private once(key: object, make: () => readonly Output[]): readonly Output[] {
    if (!this.known.has(key)) {
      this.known.set(key, [{ isOpen: true, origins: [] }]);
      const outputs = make();
      if (outputs.length > MAX_COLUMNS) throw new SqlTooComplex(`a query in it has more than ${MAX_COLUMNS} columns`);
      this.known.set(key, outputs);
    }
    return this.known.get(key) as readonly Output[];
  }

  private ofItem(item: SelectItem, block: Select | Write): readonly Output[] {
    const starred = this.ofStar(item, block);
    if (starred)
      return starred.map(({ name, hints, isOpen, origins, plain }) => ({ name, hints, isOpen, origins, plain }));
    const { value, alias, isStar } = item;
    const output = this.at(value);
    if (isStar) return [{ isOpen: true, origins: output.origins }];
    if (alias ?? output.name) return [{ ...output, name: alias ?? output.name }];
    const names = Array.from({ length: value.to - value.from }, (_, at) => nameAt(this.script, value.from + at) ?? []);
    return [{ ...output, hints: this.script.dialect.postgresGrammar ? names.flat() : [] }];
  }

  private ofTable(ref: TableRef): Output[] | undefined {
    const table = this.catalog.find(ref.path);
    const outputOf = (column: Column): Output => {
      const plain = { ref, table, column } as Origin;
      const isHidden = !isInStar(column, this.script.dialect);
      return { name: { text: column.name, quoted: true }, origins: [plain], plain, isHidden };
    };
    return table?.columns.map(outputOf).concat(table.hiddenColumns.length > 0 ? { isOpen: true, origins: [] } : []);
  }

  private ofFunction({ span }: Leaf): Output[] {
    return [{ isOpen: true, origins: this.originsIn(span) }];
  }

  private renamed(outputs: readonly Output[], list: Span | undefined): readonly Output[] {
    if (!list) return outputs;
    const { script } = this;
    const names = splitList(script.tokens, inside(script.tokens, list.from)).map(({ from }) => nameAt(script, from));
    const open = outputs.findIndex(({ isOpen }) => isOpen);
    const known = open < 0 ? names.length : Math.min(open, names.length);
    const origins = originsOf(outputs.slice(known));
    const named = names.map((name, at) => (at < known ? { origins: [], ...outputs.at(at), name } : { name, origins }));
    return [...named, ...outputs.slice(known)];
  }

  /** The branches of a union, or the rows of VALUES. */
  private stacked(rows: readonly (readonly Output[])[]): readonly Output[] {
    if (rows.length === 1) return rows[0];
    const all = rows.some((row) => row.some(({ isOpen }) => isOpen)) ? originsOf(rows.flat()) : undefined;
    return rows[0].map((output, at) => ({
      ...output,
      plain: undefined,
      origins: all ?? originsOf(rows.flatMap((row) => row.at(at) ?? [])),
    }));
  }

  private originsIn(span: Span): Origin[] {
    const { queries, script } = this;
    const found: Output[] = [];
    for (let at = span.from; at < span.to;) {
      const next = queries[firstFrom(queries, at, startOf)] as Query | undefined;
      const query = next && next.span.to <= span.to ? next : undefined;
      for (const reference of within(
        columnReferencesOf(script),
        { from: at, to: query?.span.from ?? span.to },
        startOf,
      ))
        found.push(...this.meaningsOf(reference).filter((meaning) => !this.onlyCounts(reference, meaning)));
      if (query && !isExistence(script, query)) found.push({ origins: originsOf(this.of(query)) });
      at = query?.span.to ?? span.to;
    }
    return originsOf(found);
  }
}

/** What EXISTS selects makes no difference. */
export function isExistence({ tokens }: Script, { span }: Query): boolean {
  let at = span.from - 1;
  while (tokens[at]?.key === '(') at--;
  return tokens[at]?.key === 'EXISTS';
}
