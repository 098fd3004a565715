import { groupBy, oncePer, perScript } from '../../../sql/lookups';
import { exactPath, fold, writePath } from '../../../sql/names';
import {
  blocksAt,
  leavesCalled,
  nameOf,
  type Reference,
  referencesIn,
  resolve,
  scopesAt,
} from '../../../sql/references';
import { exposedName } from '../../../sql/sources';
import type { Block, Name, Script, TableRef } from '../../../sql/structure';
import { only, textOf, type Token } from '../../../sql/token';
import { mayBeColumn } from './source-columns';
import type { Rewrite } from './rewrite';

/** Words before a bracket that is no function's list of arguments. In those, `t.*` stands for the columns one by one. */
const NOT_FUNCTIONS = new Set(
  'ROW VALUES SELECT DISTINCT ALL ON USING BY IN AND OR NOT WHERE HAVING WHEN THEN ELSE FROM RETURNING AS CUBE ROLLUP SETS'.split(
    ' ',
  ),
);

function isArgument({ script: { tokens } }: Rewrite, { span }: Reference): boolean {
  if (!['(', ',', '=>'].includes(tokens[span.from - 1].key) || ![')', ','].includes(tokens[span.to].key)) return false;
  let opening = span.from - 1;
  while (opening > 0 && !(tokens[opening].type === 'symbol' && tokens[opening].link >= span.to)) opening--;
  const before = tokens[opening - 1] as Token | undefined;
  if (!before || tokens[opening + 1].key === 'SELECT' || tokens[opening + 1].key === 'WITH') return false;
  return before.type === 'quoted' || (before.type === 'word' && !NOT_FUNCTIONS.has(before.key));
}

/**
 * A derived table's row has no type. PostgreSQL would convert it field by field, so that a function got a row of NULLs
 * where the join found none, and it could not choose among overloads.
 */
function typedRow(rewrite: Rewrite, ref: TableRef, alias: string): string {
  const { schema = '', name = '' } = rewrite.ruled.get(ref)?.table ?? {};
  const type = writePath(exactPath(schema, name), rewrite.dialect);
  return `CASE WHEN ${alias}.* IS NOT DISTINCT FROM NULL THEN NULL ELSE CAST(${alias}.* AS ${type}) END`;
}

/** The names in a block, by the table that each would mean: its qualifier, or else itself. */
const referencesOf = perScript((script: Script) =>
  oncePer(({ span }: Block) =>
    groupBy(referencesIn(script, span), ({ qualifiers, name }) => (qualifiers.at(-1) ?? name)?.text.toLowerCase()),
  ),
);

/** Points the names that mean a table at the derived table which takes its place, and returns the alias for that. */
export function redirectNames(rewrite: Rewrite, block: Block, ref: TableRef): string {
  const { script, dialect, editor, catalog } = rewrite;
  const own = exposedName(ref);
  const isOwn = (name: Name | undefined): boolean =>
    !!name && fold(name, dialect.tableCase) === fold(own, dialect.tableCase);
  const meansTable = (path: readonly Name[]): boolean =>
    isOwn(path.at(-1)) && resolve(script, path, (table) => catalog.find(table.path)?.schema) === ref;
  // ON DUPLICATE KEY can name it too, and MariaDB crashes there on a derived table's name after a schema.
  const insert = blocksAt(script, own.at).find(({ type }) => type === 'insert');
  const references = referencesOf(script)(insert ?? block).get(own.text.toLowerCase()) ?? [];
  const qualified = references.filter(({ qualifiers }) => meansTable(qualifiers));
  // A derived table has no schema to tell it from another of its name.
  const isAmbiguous =
    leavesCalled(block.from, own).some((leaf) => leaf !== ref && isOwn(nameOf(leaf))) ||
    qualified.some(({ qualifiers }) => !meansTable(qualifiers.slice(-1)));
  const alias = isAmbiguous ? `data_guard_table_${own.at}` : rewrite.spelling(own);

  for (const reference of qualified) {
    const { span, qualifiers, name } = reference;
    if (!name && dialect.postgresGrammar && isArgument(rewrite, reference)) {
      editor.substitute(span, typedRow(rewrite, ref, alias));
    } else if (isAmbiguous || qualifiers.length > 1) {
      editor.substitute(span, `${alias}.${textOf(script, only(span.to - 1))}`);
    }
  }
  for (const reference of dialect.postgresGrammar ? references : []) {
    const { span, qualifiers, name } = reference;
    if (!name || qualifiers.length > 0 || !meansTable([name]) || !isArgument(rewrite, reference)) continue;
    // A column of that name would win.
    if (
      scopesAt(script, name.at)
        .flat()
        .some((leaf) => mayBeColumn(rewrite, leaf, name))
    )
      continue;
    editor.substitute(span, typedRow(rewrite, ref, alias));
  }
  return alias;
}
