import { type Origin, type Output, storedIn } from '../../catalog/resolution/output';
import type { Sql } from '../../pipeline/guard';
import { joinParts } from '../../sql/edits';
import { quoteName } from '../../sql/names';
import type { Leaf } from '../../sql/references';
import { leavesIn } from '../../sql/scopes';
import { isBareStar } from '../../sql/sources';
import type { Delete, FromItem, Name, Select, SelectItem, Update, Write } from '../../sql/structure';
import type { Rewrite } from './rewrite';

/** Gives SQL to select in the place of a stored column. `row` is the name of its row. */
type Replace = (origin: Origin, row: string) => Sql | undefined;

/** Undefined stands for columns that cannot be named. */
type Items = (Sql | undefined)[];

/** Writes out what one `*` stands for. */
class Star {
  constructor(
    private readonly rewrite: Rewrite,
    private readonly item: SelectItem,
    private readonly qualifiers: readonly Name[],
    private readonly replace: Replace | undefined,
  ) {}

  of(source: FromItem): Items {
    if (source.type === 'bracketed') return this.of(source.inner);
    if (source.type === 'join' && !source.matchesByName) return [...this.of(source.left), ...this.of(source.right)];
    if (source.type === 'join' || (this.replace && this.rewrite.veils.hiddenIn(source).length > 0))
      return this.rewrite.resolver.outputs.ofFrom(source).map((output) => this.itemOf(output));
    const row = this.rowOf(source);
    return [row === undefined ? undefined : [`${row}.*`]];
  }

  private rowOf(leaf: Leaf): string | undefined {
    return this.rewrite.rowNameAt(leaf, this.item.value.from, this.qualifiers);
  }

  private itemOf(output: Output): Sql | undefined {
    const [sql, { name }] = [this.valueOf(output), output];
    return sql && name && [...sql, ` AS ${quoteName(name.text, this.rewrite.dialect)}`];
  }

  private valueOf(output: Output): Sql | undefined {
    const { name, leaf, merges } = output;
    if (merges) {
      const [left, right] = [this.valueOf(merges.left), this.valueOf(merges.right)];
      if (merges.side !== 'full') return merges.side === 'right' ? right : left;
      return left && right && ['COALESCE(', ...left, ', ', ...right, ')'];
    }
    const [row, origin] = [leaf && this.rowOf(leaf), storedIn(output)];
    if (row === undefined || !name) return undefined;
    return (origin && this.replace?.(origin, row)) ?? [`${row}.${quoteName(name.text, this.rewrite.dialect)}`];
  }
}

/** The list that `*` or `t.*` stands for. Undefined where the text and the catalog do not tell it. */
export function columnsOfStar(
  rewrite: Rewrite,
  item: SelectItem,
  block: Select | Write,
  replace?: Replace,
): Sql | undefined {
  const { resolver, dialect } = rewrite;
  const reference = resolver.outputs.referenceAt(item.value);
  const from = block.from as FromItem;
  const meanings = reference && resolver.meaningsOf(reference);
  const isOfTarget = block.type !== 'select' && !dialect.postgresGrammar;
  const source = meanings ? meanings.length === 1 && meanings[0].leaf : isOfTarget ? leavesIn(from)[0] : from;
  const items = source ? new Star(rewrite, item, reference?.qualifiers ?? [], replace).of(source) : [undefined];
  return items.every((each) => each !== undefined) ? joinParts(items, ', ') : undefined;
}

/** Keeps the column of a joined-in row out of each `*`. False where the others cannot be told. */
export function expandStars(rewrite: Rewrite, block: Select | Update | Delete): boolean {
  const stars = block.type === 'select' && !rewrite.dialect.postgresGrammar ? block.items.filter(isBareStar) : [];
  const list = stars.length > 0 ? columnsOfStar(rewrite, stars[0], block) : [];
  if (list) for (const { value } of stars) rewrite.editor.substitute(value, (list as string[]).join(''));
  return list !== undefined;
}
