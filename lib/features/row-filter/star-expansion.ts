import { fold, type Identifier, quoteName } from '../../sql/names';
import { type Leaf, leavesCalled, nameOf } from '../../sql/references';
import { isBareStar } from '../../sql/sources';
import type { Delete, FromItem, Join, Select, Update } from '../../sql/structure';
import type { Rewrite } from './rewrite';
import { columnsOfLeaf } from './source-columns';

/** One column of a `*`, or without a name all those of one table. */
interface Output {
  readonly name?: Identifier;
  readonly sql: string;
}

/** Writes out what `*` stands for in one FROM, in MySQL's order. */
class Star {
  constructor(
    private readonly rewrite: Rewrite,
    private readonly from: FromItem,
  ) {}

  /** Undefined where the names are needed, and not known. */
  of(source: FromItem, needsNames: boolean): Output[] | undefined {
    if (source.type === 'bracketed') return this.of(source.inner, needsNames);
    if (source.type !== 'join') return this.ofLeaf(source, needsNames);
    const [left, right] = [source.left, source.right].map((side) => this.of(side, needsNames || source.matchesByName));
    if (!left || !right) return undefined;
    if (!source.matchesByName) return left.concat(right);
    return source.side === 'right' ? this.merged(source, right, left) : this.merged(source, left, right);
  }

  private ofLeaf(leaf: Leaf, needsNames: boolean): Output[] | undefined {
    const { rewrite } = this;
    const own = nameOf(leaf);
    if (!own) return undefined;
    const hasNamesake = leaf.type === 'table' && !leaf.alias && leavesCalled(this.from, own).length > 1;
    const schema = hasNamesake ? rewrite.tableOf(leaf)?.schema : undefined;
    const qualifier = (schema ? `${rewrite.quote({ name: schema })}.` : '') + rewrite.spelling(own);
    if (!needsNames) return [{ sql: `${qualifier}.*` }];
    const names = columnsOfLeaf(rewrite, leaf);
    if (!names?.every((name) => name !== undefined)) return undefined;
    return names.map((name) => ({ name, sql: `${qualifier}.${quoteName(name.text, rewrite.dialect)}` }));
  }

  /** The common columns come first, as the preserved side has them. */
  private merged({ using }: Join, first: readonly Output[], second: readonly Output[]): Output[] {
    const keyOf = ({ name }: Pick<Output, 'name'>): string => fold(name as Identifier, this.rewrite.dialect.columnCase);
    const wanted = new Set(using ? using.map((name) => keyOf({ name })) : second.map(keyOf));
    const common = new Set(first.map(keyOf).filter((key) => wanted.has(key)));
    const isOwn = (output: Output): boolean => !common.has(keyOf(output));
    return [...first.filter((output) => !isOwn(output)), ...first.filter(isOwn), ...second.filter(isOwn)];
  }
}

/** Keeps the column of a joined-in row out of each `*`. False where the text and the catalog do not tell the others. */
export function expandStars(rewrite: Rewrite, block: Select | Update | Delete): boolean {
  const stars = block.type === 'select' ? block.items.filter(isBareStar) : [];
  if (stars.length === 0 || rewrite.dialect.postgresGrammar) return true;
  const from = block.from as FromItem;
  const outputs = new Star(rewrite, from).of(from, false);
  if (!outputs) return false;
  const list = outputs.map(({ sql }) => sql).join(', ');
  for (const { value } of stars) rewrite.editor.substitute(value, list);
  return true;
}
