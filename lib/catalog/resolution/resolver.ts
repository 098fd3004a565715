import { MAY_BE_KEYWORDS } from '../../sql/column-references';
import { groupBy } from '../../sql/lookups';
import { fold, type Identifier } from '../../sql/names';
import { orderTermOf } from '../../sql/ordering';
import { holds, type Leaf, nameOf, type Reference } from '../../sql/references';
import { isInReturning, leavesIn, queryOf, type Scope, scopesAround, sightAt } from '../../sql/scopes';
import { tableName } from '../../sql/sources';
import type { Name, Script } from '../../sql/structure';
import { only, unbracket } from '../../sql/token';
import type { Catalog } from '../catalog';
import { originsOf, type Output } from './output';
import { Outputs } from './outputs';

const SYSTEM_COLUMNS = new Set(['ctid', 'tableoid', 'xmin', 'xmax', 'cmin', 'cmax']);

/** A keyword, or a value that the statement itself has proposed. */
const NO_COLUMN: Output = { origins: [] };

/** Resolves each name in a text to its table's column, through aliases, subqueries, CTEs and joins. */
export class Resolver {
  readonly outputs: Outputs;
  private readonly meanings = new Map<Reference, readonly Output[]>();
  private readonly byName = new Map<readonly Output[], Map<string, Output[]>>();

  constructor(
    private readonly script: Script,
    private readonly catalog: Catalog,
  ) {
    this.outputs = new Outputs(script, catalog, (reference) => this.meaningsOf(reference));
    // In order, so that a long chain of them takes no stack.
    for (const { body } of script.ctes) this.outputs.of(body);
  }

  /** With several answers, the text and the catalog do not tell which holds. With none, it is no column. */
  meaningsOf(reference: Reference): readonly Output[] {
    const { qualifiers, name } = reference;
    const meanings =
      this.meanings.get(reference) ?? (qualifiers.length > 0 ? this.qualified(reference) : this.bare(name as Name));
    this.meanings.set(reference, meanings);
    return meanings;
  }

  /** The tables that `t` or `schema.t` may mean at a token. `has` skips those that lack a column, as some servers do. */
  leavesCalled(path: readonly Name[], at: number, has: (leaf: Leaf) => boolean = () => true): Leaf[] {
    const found: Leaf[] = [];
    for (const scope of scopesAround(this.script, at)) {
      const { sure, doubtful } = sightAt(this.script, scope, at);
      const fits = (leaf: Leaf): boolean => this.isCalled(leaf, path) && has(leaf);
      const own = sure.filter(fits);
      if (own.length === 0 && this.isReturned(scope, path, at)) own.push(sure[0]);
      found.push(...own, ...doubtful.filter(fits));
      if (own.length > 0) break;
    }
    return found;
  }

  private qualified({ qualifiers, name, span }: Reference): Output[] {
    const { postgresGrammar } = this.script.dialect;
    const columnsOf = (leaf: Leaf): Output[] => {
      if (!name) return [this.rowOf(leaf)];
      const outputs = this.outputs.ofLeaf(leaf);
      const named = this.named(outputs, name);
      const found = named.length > 0 ? named : this.unnamed(outputs, name);
      if (found.length > 0 || !postgresGrammar) return found;
      // There, `t.f` also calls a function with the whole row.
      return SYSTEM_COLUMNS.has(name.text.toLowerCase()) ? [{ name, leaf, origins: [] }] : [this.rowOf(leaf)];
    };
    const leaves = this.leavesCalled(qualifiers, span.from, (leaf) => columnsOf(leaf).length > 0);
    return leaves.length === 0 && this.isProposed(qualifiers) ? [NO_COLUMN] : leaves.flatMap(columnsOf);
  }

  private bare(name: Name): Output[] {
    const { script, outputs } = this;
    if (this.isKeyword(name)) return [NO_COLUMN];
    const found: Output[] = [];
    for (const scope of scopesAround(script, name.at)) {
      const items = this.itemsCalled(scope, name);
      if (items.length > 0 && this.isOrderTerm(scope, name)) return items;
      const { sure, doubtful } = sightAt(script, scope, name.at);
      const among = (leaves: readonly Leaf[]): Output[] =>
        leaves.flatMap((leaf) => this.named(outputs.ofLeaf(leaf), name));
      const own = among(sure);
      found.push(
        ...own,
        ...among(doubtful),
        ...items.filter(({ plain }) => !own.some((each) => plain && each.plain === plain)),
      );
      if (own.length > 0) return found;
      found.push(...[...sure, ...doubtful].flatMap((leaf) => this.unnamed(outputs.ofLeaf(leaf), name)));
    }
    const mayBeRow = script.dialect.postgresGrammar && !found.some((each) => each.name && each.leaf);
    const rows = mayBeRow ? this.leavesCalled([name], name.at).map((leaf) => this.rowOf(leaf)) : [];
    return rows.length > 0 ? rows : found;
  }

  /** Straight behind an operand, `END` and `DESC` are no columns, even where a table has such. */
  private isKeyword({ at }: Name): boolean {
    const { tokens } = this.script;
    if (!MAY_BE_KEYWORDS.has(tokens[at].key) || at === 0) return false;
    const { key } = tokens[at - 1];
    if (
      /^(ORDER|GROUP|PARTITION|NULL|TRUE|FALSE|END|ASC|DESC)$/.test(key) ||
      (tokens[at - 2]?.key === '.' && key !== '*')
    )
      return true;
    const before = MAY_BE_KEYWORDS.has(key) ? undefined : this.outputs.referenceAt(only(at - 1));
    return before !== undefined && this.meaningsOf(before).some((meaning) => meaning.name);
  }

  /** The clauses behind a select list can name its items. */
  private itemsCalled(scope: Scope, name: Name): Output[] {
    if (scope.type === 'tail') return this.named(this.outputs.of(scope.query), name);
    if (scope.type !== 'select' || name.at < scope.itemsEnd) return [];
    if (scope.from && leavesIn(scope.from).some(({ span }) => holds(span, name.at))) return [];
    const isInCondition = name.at < (scope.where?.to ?? scope.whereAt);
    return isInCondition && !this.script.dialect.stringsAsNames ? [] : this.named(this.outputs.of(scope), name);
  }

  private isOrderTerm(scope: Scope, { at }: Name): boolean {
    const { script } = this;
    const item = queryOf(script, scope)?.orderBy?.items.find((span) => holds(span, at));
    const { from, to } = item ? unbracket(script.tokens, orderTermOf(script, item).value) : { from: 0, to: 0 };
    return to - from === 1;
  }

  private isCalled(leaf: Leaf, path: readonly Name[]): boolean {
    const [own, schema] = [nameOf(leaf), path.at(-2)];
    if (!own || !this.isSameTable(own, path[path.length - 1])) return false;
    const home = schema && leaf.type === 'table' && !leaf.isCte ? this.catalog.find(leaf.path)?.schema : undefined;
    return home === undefined || this.isSameTable({ text: home, quoted: true }, schema as Name);
  }

  /** RETURNING knows the written table as `old` and `new` on PostgreSQL, and by its own name on SQLite. */
  private isReturned(scope: Scope, path: readonly Name[], at: number): boolean {
    if (scope.type === 'tail' || scope.type === 'select' || !isInReturning(this.script, scope, at)) return false;
    const [name, [target]] = [path[path.length - 1], scope.type === 'insert' ? [scope.from] : scope.targets];
    const others = this.script.dialect.postgresGrammar ? ['old', 'new'] : [tableName(target).text];
    return others.some((text) => this.isSameTable({ text, quoted: true }, name));
  }

  private isProposed([name]: readonly Name[]): boolean {
    return scopesAround(this.script, name.at).some(
      (scope) =>
        scope.type === 'insert' && this.isSameTable(scope.rowAlias ?? { text: 'excluded', quoted: true }, name),
    );
  }

  private isSameTable(one: Identifier, other: Identifier): boolean {
    return fold(one, this.script.dialect.tableCase) === fold(other, this.script.dialect.tableCase);
  }

  private rowOf(leaf: Leaf): Output {
    return { isRow: true, leaf, origins: originsOf(this.outputs.ofLeaf(leaf)) };
  }

  private named(outputs: readonly Output[], name: Identifier): Output[] {
    const keyOf = (each: Identifier): string => fold(each, this.script.dialect.columnCase);
    const index = this.byName.get(outputs) ?? groupBy(outputs, (output) => output.name && keyOf(output.name));
    this.byName.set(outputs, index);
    return index.get(keyOf(name)) ?? [];
  }

  /** Those that may have the name, though the text does not say so. */
  private unnamed(outputs: readonly Output[], name: Name): Output[] {
    const { tokens, dialect } = this.script;
    if (MAY_BE_KEYWORDS.has(tokens[name.at].key)) return [];
    const isName = (hint: Identifier): boolean => fold(hint, dialect.columnCase) === fold(name, dialect.columnCase);
    return outputs.filter((each) => !each.name && (each.isOpen === true || (each.hints?.some(isName) ?? true)));
  }
}
