import type { Sql } from '../../pipeline/guard';
import { Closes } from '../../sql/edits';
import { subqueriesInJoins } from '../../sql/semijoins';
import { exposedName } from '../../sql/sources';
import type { Delete, Filtered, FromItem, Select, TableRef, Update } from '../../sql/structure';
import { hintsAfter, only, type Span } from '../../sql/token';
import type { Access } from './access';
import { allOf } from './conditions';
import { replaceWithDerivedTable } from './derived-table';
import { joinOnFilter } from './filter-join';
import type { Rewrite } from './rewrite';
import { selectBeforeWriting } from './select-first';
import { expandStars } from './star-expansion';

/** Puts each table's filter where it is exactly as if the table had only its visible rows. */
class FilterPlacement {
  /** Undefined until it is needed, and false where a joined-in row's column cannot be kept out of a `*`. */
  private mayJoin?: boolean;

  constructor(
    private readonly rewrite: Rewrite,
    private readonly block: Select | Update | Delete,
    private readonly targets: ReadonlyMap<TableRef, Access>,
  ) {}

  run(): void {
    const { block, rewrite } = this;
    const pending = block.from ? this.visit(block.from) : [];
    if (pending.length === 0) return;
    if (block.type === 'select' && block.form === 'operand') {
      const filter = this.conjunction(pending);
      return rewrite.editor.replace(block.span, '(SELECT * FROM ', { copy: block.span }, ' WHERE ', ...filter, ')');
    }
    if (block.type === 'select' && block.form === 'table')
      rewrite.editor.replace(only(block.span.from), 'SELECT * FROM');
    addToWhere(rewrite, block, this.conjunction(pending));
  }

  /** Returns the tables whose filters can still move above this source. */
  private visit(source: FromItem): TableRef[] {
    switch (source.type) {
      case 'derived':
        return [];
      case 'table':
        if (!this.rewrite.isFiltered(source)) return [];
        return source.columnAliases ? this.filterInPlace([source]) : [source];
      case 'bracketed': {
        const inner = this.visit(source.inner);
        return source.alias ? this.filterInPlace(inner) : inner;
      }
      case 'join': {
        const [left, right] = [this.visit(source.left), this.visit(source.right)];
        if (source.side === 'full') return this.filterInPlace([...left, ...right]);
        if (source.leftMayBeNulled) return [...this.filterInPlace(left), ...right];
        if (source.side === 'inner') return (left.push(...right), left);
        const [preserved, nullable] = source.side === 'left' ? [left, right] : [right, left];
        if (!source.on) this.filterInPlace(nullable);
        else if (nullable.length > 0) prefixCondition(this.rewrite, source.on, this.conjunction(nullable, true));
        return preserved;
      }
    }
  }

  private conjunction(refs: readonly TableRef[], isInJoin = false): Sql {
    return allOf(refs.map((ref) => this.rewrite.filterOf(ref, this.qualifierOf(ref), this.targets.get(ref), isInJoin)));
  }

  private qualifierOf(ref: TableRef): string {
    const { rewrite } = this;
    return this.block.from === ref
      ? rewrite.spelling(exposedName(ref))
      : (rewrite.rowNameAt(ref, ref.span.from) as string);
  }

  /** Filters tables where they stand, for a join that has no condition which could take the filter. */
  private filterInPlace(refs: readonly TableRef[]): [] {
    const { rewrite, block } = this;
    const { anchor } = rewrite.dialect;
    for (const ref of refs) {
      if (anchor && (this.mayJoin ??= expandStars(rewrite, block)))
        joinOnFilter(rewrite, anchor, ref, this.qualifierOf(ref), this.targets.get(ref));
      else replaceWithDerivedTable(rewrite, block, ref);
    }
    return [];
  }
}

/** The filter goes first, so that the caller's expressions are less likely to run, and fail, on invisible rows. */
function prefixCondition({ editor }: Rewrite, condition: Span, filter: Sql): void {
  editor.open(condition.from, ...filter, ' AND (');
  editor.close(condition.to, Closes.expression, ')');
}

function addToWhere(rewrite: Rewrite, { where, whereAt }: Filtered, filter: Sql): void {
  if (where) prefixCondition(rewrite, where, filter);
  else rewrite.editor.close(whereAt, Closes.where, ' WHERE ', ...filter);
}

/** `targets` are the tables that it changes. */
export function placeFilters(
  rewrite: Rewrite,
  block: Select | Update | Delete,
  targets: readonly (readonly [TableRef, Access])[],
): void {
  new FilterPlacement(rewrite, block, new Map(targets)).run();
  if (block.type !== 'select')
    selectBeforeWriting(
      rewrite,
      block,
      targets.map(([ref]) => ref),
    );
}

/**
 * Keeps MySQL from the semijoins in which it drops the filters of a subquery. A hint that only names the strategy is lost
 * when a derived table is merged. The caller's hints are repeated, as only the first comment counts.
 */
export function keepFiltersInJoins({ script, editor, dialect, ruled }: Rewrite): void {
  const isFiltered = [...ruled.values()].some(({ rules }) => rules.some(({ filter }) => filter));
  for (const { span } of dialect.losesSemijoinConditions && isFiltered ? subqueriesInJoins(script) : []) {
    const hints = `NO_SEMIJOIN() ${hintsAfter(script, span.from)}`;
    if (script.tokens[span.from].key === 'SELECT') editor.close(span.from + 1, Closes.expression, ` /*+ ${hints}*/`);
  }
}
