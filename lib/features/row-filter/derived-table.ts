import { isInStar, primaryKeyOf, type Table } from '../../catalog/table';
import { groupBy, oncePer, perScript } from '../../sql/lookups';
import { fold } from '../../sql/names';
import { blocksAt, leavesCalled, nameOf, type Reference, referencesIn, resolve } from '../../sql/references';
import { exposedName, isBareStar, tableName } from '../../sql/sources';
import type { Block, Delete, Name, Script, Select, TableRef, Update } from '../../sql/structure';
import { only, textOf } from '../../sql/token';
import { type Rewrite, type RuledTable, unsafe } from './rewrite';

const ROW_IDS = new Set(['rowid', 'oid', '_rowid_']);

/** The names in a block, by the table that each would mean: its qualifier, or else itself. */
const referencesOf = perScript((script: Script) =>
  oncePer(({ span }: Block) =>
    groupBy(referencesIn(script, span), ({ qualifiers, name }) => (qualifiers.at(-1) ?? name)?.text.toLowerCase()),
  ),
);

const notUnderStar = (table: Pick<Table, 'name'>): Error =>
  unsafe(table, 'this join cannot be filtered exactly under a *', 'List the columns, or join with ON');

/** For a name that the table has and that `*` does not give: the column that stands for it, and whether to add that. */
function beyondStar(rewrite: Rewrite, table: Table, name: Name): { name: string; isAdded: boolean } | undefined {
  const column = rewrite.catalog.column(table, name);
  if (column) return isInStar(column, rewrite.dialect) ? undefined : { name: column.name, isAdded: true };
  if (!rewrite.dialect.hasRowIds || table.isView || !ROW_IDS.has(name.text.toLowerCase())) return undefined;
  const key = table.columns.find((each) => primaryKeyOf(table)?.join() === each.name && /^integer$/i.test(each.type));
  return key ? { name: key.name, isAdded: false } : { name: 'rowid', isAdded: true };
}

/** Puts a derived table of its visible rows in a table's place, and points the names that mean the table at that. */
export function replaceWithDerivedTable(rewrite: Rewrite, block: Select | Update | Delete, ref: TableRef): void {
  const { script, dialect, editor, catalog } = rewrite;
  // A derived table has the same rows, but locks none.
  if (script.locksRows) throw notUnderStar({ name: tableName(ref).text });
  const { table } = rewrite.ruled.get(ref) as RuledTable;
  const own = exposedName(ref);
  const isOwn = (name: Name | undefined): boolean =>
    !!name && fold(name, dialect.tableCase) === fold(own, dialect.tableCase);
  const meansTable = (path: readonly Name[]): boolean =>
    isOwn(path.at(-1)) && resolve(script, path, (each) => catalog.find(each.path)?.schema) === ref;
  // ON DUPLICATE KEY can name it too, and MariaDB crashes there on a derived table's name after a schema.
  const insert = blocksAt(script, own.at).find(({ type }) => type === 'insert');
  const named = (text: string): readonly Reference[] =>
    referencesOf(script)(insert ?? block).get(text.toLowerCase()) ?? [];
  const qualified = named(own.text).filter(({ qualifiers }) => meansTable(qualifiers));
  // A derived table has no schema to tell it from another of its name.
  const isAmbiguous =
    leavesCalled(block.from, own).some((leaf) => leaf !== ref && isOwn(nameOf(leaf))) ||
    qualified.some(({ qualifiers }) => !meansTable(qualifiers.slice(-1)));
  const alias = isAmbiguous ? `data_guard_table_${own.at}` : rewrite.spelling(own);
  rewrite.standIns.set(ref, alias);
  const hasStar = qualified.some(({ name }) => !name) || (block.type === 'select' && block.items.some(isBareStar));

  const bare = hasStar
    ? []
    : table.columns.filter((column) => !isInStar(column, rewrite.dialect) && named(column.name).length > 0);
  const added = new Set(bare.map(({ name }) => name));
  for (const { span, qualifiers, name } of qualified) {
    const other = name && beyondStar(rewrite, table, name);
    if (other?.isAdded) added.add(other.name);
    const column = other ? rewrite.quote(other) : textOf(script, only(span.to - 1));
    if (isAmbiguous || qualifiers.length > 1 || other) editor.substitute(span, `${alias}.${column}`);
  }
  if (hasStar && added.size > 0) throw notUnderStar(table);
  const more = [...added].map((name) => `, ${rewrite.quote({ name })} AS ${rewrite.quote({ name })}`).join('');
  const filter = rewrite.filterOf(ref, rewrite.spelling(own));
  editor.replace(ref.span, `(SELECT *${more} FROM `, { copy: ref.span }, ' WHERE ', ...filter, `) AS ${alias}`);
}
