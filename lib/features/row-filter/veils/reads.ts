import { type Origin, type Output, storedIn } from '../../../catalog/resolution/output';
import { isExistence } from '../../../catalog/resolution/outputs';
import type { Sql } from '../../../pipeline/guard';
import { assignmentsIn, columnReferencesOf } from '../../../sql/column-references';
import { joinParts } from '../../../sql/edits';
import { exactPath, fold, writePath } from '../../../sql/names';
import { blocksAt, holds, type Leaf, type Reference } from '../../../sql/references';
import { itemsOf, leavesIn, queryOf, type Scope } from '../../../sql/scopes';
import { exposedName } from '../../../sql/sources';
import type { FromItem, Select, SelectItem, Write } from '../../../sql/structure';
import type { Rewrite } from '../rewrite';
import { columnsOfStar } from '../star-expansion';
import { Comparisons } from './comparisons';
import { asOutput, putInPlace } from './outputs';
import { shownOf, type Veil } from './veil';

const NAME_COLUMNS = 'Name the columns, each after its table';
/** `t.*` in their brackets is a list of values, and not one. */
const TAKE_LISTS = new Set(['ROW', 'VALUES', 'SELECT', 'DISTINCT', 'RETURNING', 'THEN', 'ELSE']);

/** The tables that a list of column aliases, or the alias of a bracket, gives other names. */
function renamedIn(from: FromItem): readonly Leaf[] {
  if (from.type === 'join') return [...renamedIn(from.left), ...renamedIn(from.right)];
  if (from.type !== 'bracketed') return from.columnAliases ? [from] : [];
  return from.alias ? leavesIn(from) : renamedIn(from.inner);
}

/** Puts its mask in each place where a statement reads a hidden column from its table, or refuses the statement. */
class VeiledReads {
  private readonly comparisons: Comparisons;
  /** A name that cannot be resolved may still be one of these to the server. */
  private readonly hiddenByName = new Map<string, Origin>();

  constructor(private readonly rewrite: Rewrite) {
    const { veils, resolver, dialect } = rewrite;
    this.comparisons = new Comparisons(rewrite);
    for (const leaf of veils.byRef.keys())
      for (const origin of resolver.outputs.ofLeaf(leaf).flatMap(({ origins }) => origins.filter(veils.isHidden)))
        this.hiddenByName.set(fold({ text: origin.column.name, quoted: true }, dialect.columnCase), origin);
  }

  run(): void {
    const { script } = this.rewrite;
    const stars = new Set<number>();
    for (const block of script.blocks) {
      this.refuseRenaming(block);
      for (const item of itemsOf(script)(block).filter(({ isStar }) => isStar)) {
        if (this.rewrite.resolver.outputs.referenceAt(item.value)) stars.add(item.value.from);
        this.veilStar(item, block);
      }
    }
    for (const reference of columnReferencesOf(script)) if (!stars.has(reference.span.from)) this.veil(reference);
    if (this.hiddenByName.size > 0) this.comparisons.judgeUnnamed();
  }

  private refuseRenaming(block: Select | Write): void {
    const { script, veils } = this.rewrite;
    const { tokens } = script;
    const first = block.type === 'select' ? undefined : itemsOf(script)(block).at(0)?.value.from;
    const renamesRows =
      first !== undefined && [first - 1, first].some((at) => tokens[at].key === 'WITH' || tokens[at].key === ')');
    const leaves = !block.from ? [] : renamesRows ? leavesIn(block.from) : renamedIn(block.from);
    const origin = this.storedAmong(leaves);
    if (origin) throw veils.refusal(origin, 'it cannot be followed under another name', 'Rename it in a subquery');
  }

  private storedAmong(leaves: readonly Leaf[]): Origin | undefined {
    const { veils, resolver } = this.rewrite;
    return veils.behind(
      leaves.filter((leaf) => veils.byRef.has(leaf)).flatMap((leaf) => resolver.outputs.ofLeaf(leaf)),
    );
  }

  private veilStar(item: SelectItem, block: Select | Write): void {
    const { rewrite } = this;
    const { script, resolver, veils, editor } = rewrite;
    const query = queryOf(script, block);
    if (query && isExistence(script, query)) return;
    const outputs = resolver.outputs.ofStar(item, block);
    // `(expression).*` is left to the names in it.
    if (!outputs && !resolver.outputs.referenceAt(item.value)) return;
    veils.noteRead(outputs ?? []);
    const origin = outputs
      ? veils.behind(outputs.filter((output) => veils.readsStored(output)))
      : this.hiddenByName.values().next().value;
    if (!origin) return;
    const isWritten = block.type !== 'select' || block.form === 'select';
    const list =
      isWritten && outputs && columnsOfStar(rewrite, item, block, (stored, row) => this.shown(stored, row, block));
    if (!list) throw veils.refusal(origin, 'the columns of this * cannot be told', NAME_COLUMNS);
    editor.substitute(item.value, { parts: list });
  }

  /** Undefined for a column that is not hidden. */
  private shown(origin: Origin, row: string, selectedBy?: Scope): Sql | undefined {
    const { rewrite } = this;
    const value = `${row}.${rewrite.quote(origin.column)}`;
    const veil = rewrite.veils.isHidden(origin) ? rewrite.veils.of(origin) : undefined;
    const sql = veil && shownOf(veil, value, () => row, rewrite.dialect);
    return veil && sql && asOutput(rewrite, sql, veil, selectedBy);
  }

  private veil(reference: Reference): void {
    const { resolver, veils, dialect } = this.rewrite;
    const all = resolver.meaningsOf(reference);
    const namesake =
      all.length === 0 && reference.name && this.hiddenByName.get(fold(reference.name, dialect.columnCase));
    if (namesake) throw veils.refusal(namesake, 'a name in the statement may mean it', NAME_COLUMNS);
    const meanings = all.filter((meaning) => !resolver.outputs.onlyCounts(reference, meaning));
    veils.noteRead(meanings);
    const origin = veils.behind(meanings);
    if (!origin) return;
    this.comparisons.judge(origin, reference.span);
    if (!meanings.some((meaning) => veils.readsStored(meaning))) return;
    if (meanings.length > 1) throw veils.refusal(origin, 'a name in the statement may mean it', NAME_COLUMNS);
    const [meaning] = meanings;
    if (meaning.isRow) this.veilRow(reference, meaning, origin);
    else this.veilColumn(reference, origin);
  }

  private veilColumn(reference: Reference, origin: Origin): void {
    const { rewrite } = this;
    const { script, veils, editor, dialect } = rewrite;
    const { span } = reference;
    const veil = veils.of(origin) as Veil;
    if (dialect.joinedWrites && script.tokens[span.to].key.startsWith('->'))
      throw veils.refusal(origin, '-> takes nothing but a column', 'Use JSON_EXTRACT()');
    const shown = shownOf(veil, editor.nameAt(span), () => this.rowNameAt(reference, origin, veil), dialect);
    // MySQL names an output as the statement spells it.
    const name = dialect.joinedWrites && reference.name ? reference.name.text : origin.column.name;
    putInPlace(rewrite, reference, shown, rewrite.quote({ name }), veil);
  }

  /** The name of the column's row, for a veil that tests it. */
  private rowNameAt({ span, qualifiers }: Reference, origin: Origin, { shows }: Veil): string {
    const { rewrite } = this;
    const { script, resolver, veils, catalog, dialect } = rewrite;
    const { ref } = origin;
    if (qualifiers.length === 0 && resolver.leavesCalled([exposedName(ref)], span.from).some((leaf) => leaf !== ref))
      throw veils.refusal(origin, "another table has its table's name here", 'Give them two aliases');
    for (const block of dialect.sequentialAssignments ? blocksAt(script, span.from) : []) {
      const assignments = block.type === 'select' ? [] : assignmentsIn(block);
      const place = assignments.findIndex(({ value }) => value && holds(value, span.from));
      if (place < 0 || typeof shows === 'boolean' || !holds(block.span, ref.span.from)) continue;
      const isOfSource =
        block.type === 'insert' && ref !== block.from && !holds(assignments[place].value ?? span, ref.span.from);
      const isSet = assignments
        .slice(0, place)
        .some((each) => shows.columns.some((column) => catalog.isColumn(column, each.column)));
      if (isOfSource || isSet)
        throw veils.refusal(
          origin,
          'its row cannot be tested in this assignment',
          'Read it first, or in a derived table',
        );
    }
    return rewrite.rowNameAt(ref, span.from, qualifiers) as string;
  }

  /** A whole row stays one of its table's type. */
  private veilRow(reference: Reference, { leaf }: Output, origin: Origin): void {
    const { rewrite } = this;
    const { script, resolver, veils, dialect } = rewrite;
    const { span, qualifiers, name } = reference;
    const { tokens } = script;
    const caller = tokens[span.from - 2] as (typeof tokens)[number] | undefined;
    const isArgument = tokens[span.from - 1].link === span.to && caller?.type === 'word' && !TAKE_LISTS.has(caller.key);
    const stored = resolver.outputs.ofLeaf(leaf as Leaf).map(storedIn);
    const isExact = stored.every((each) => each && !(veils.isHidden(each) && each.column.baseType));
    if (!dialect.postgresGrammar || !isExact || (qualifiers.length > 0 && (name ?? !isArgument)))
      throw veils.refusal(origin, 'it cannot be masked in this whole row', NAME_COLUMNS);
    const own = name ?? qualifiers[qualifiers.length - 1];
    const row = rewrite.rowNameAt(origin.ref, span.from, name ? [name] : qualifiers) as string;
    const fields = (stored as Origin[]).map(
      (each) => this.shown(each, row) ?? [`${row}.${rewrite.quote(each.column)}`],
    );
    const type = writePath(exactPath(origin.table.schema, origin.table.name), dialect);
    // The row that an outer join makes up is NULL, and not a row of them.
    const sql = [
      `(CASE WHEN num_nonnulls(${row}.*) = 1 THEN CAST(ROW(`,
      ...joinParts(fields, ', '),
      `) AS ${type}) END)`,
    ];
    putInPlace(rewrite, reference, sql, rewrite.spelling(own));
  }
}

export function veilReads(rewrite: Rewrite): void {
  if (rewrite.veils.byRef.size > 0) new VeiledReads(rewrite).run();
}
