import { fold, type Identifier, quoteName } from '../../sql/names';
import { nameAt } from '../../sql/operands';
import { nameOf, referencesIn, resolve } from '../../sql/references';
import { leavesOf, tableName, tablesOf } from '../../sql/sources';
import type { Name, Script, TableRef } from '../../sql/structure';

export type PhysicalOf = (name: Identifier) => string | undefined;

/** Each table's qualifiers and mentions. */
function usesOf(script: Script, physicalOf: PhysicalOf): Map<unknown, (readonly Name[])[]> {
  const references = referencesIn(script, { from: 0, to: script.tokens.length - 1 });
  const paths = [...references.map(({ qualifiers }) => qualifiers), ...script.mentions.map((name) => [name])];
  const uses = new Map<unknown, (readonly Name[])[]>();
  for (const path of paths) {
    if (path.length === 0 || physicalOf(path[path.length - 1]) === undefined) continue;
    const leaf = resolve(script, path);
    if (!uses.get(leaf)?.push(path)) uses.set(leaf, [path]);
  }
  return uses;
}

function takesAlias(script: Script, ref: TableRef, uses: readonly (readonly Name[])[]): boolean {
  const { blocks, dialect } = script;
  const block = blocks.find(({ from }) => tablesOf(from).includes(ref));
  if (!block || ref.aliasAt === undefined) return false;
  // MariaDB's DELETE takes no alias, and SQLite's RETURNING does not see one.
  const isTarget = block.type !== 'select' && (block.type === 'insert' || block.targets.includes(ref));
  if (isTarget && !dialect.postgresGrammar) return false;
  const own = fold(tableName(ref), dialect.tableCase);
  const namesakes = leavesOf(block.from)
    .flatMap((leaf) => nameOf(leaf) ?? [])
    .filter((name) => fold(name, dialect.tableCase) === own);
  // Only its schema may tell it from another of that name, and an alias has none.
  return namesakes.length === 1 && uses.every((path) => resolve(script, path.slice(-1)) === ref);
}

/**
 * Where the text uses a table's name again, the table keeps that name as an alias. It then means what it did: a whole
 * row or a column, in the same scopes, and in the names of output columns. Elsewhere the qualifiers are renamed.
 */
export function rename(script: Script, physicalOf: PhysicalOf): string {
  const { sql, tokens, dialect } = script;
  const uses = usesOf(script, physicalOf);
  const inPaths = new Set(script.tables.map((ref) => tableName(ref).at));
  const otherNames = new Set(
    tokens
      .flatMap((_token, at) => (!inPaths.has(at) && nameAt(script, at)) || [])
      .map((name) => fold(name, dialect.tableCase)),
  );
  const changes = new Map<number, string>();
  const aliases = new Map<number, string>();
  for (const ref of script.tables) {
    const name = tableName(ref);
    const physical = ref.isCte ? undefined : physicalOf(name);
    if (physical === undefined) continue;
    const quoted = quoteName(physical, dialect);
    changes.set(name.at, quoted);
    if (ref.alias) continue;
    const own = uses.get(ref) ?? [];
    const logical = fold(name, dialect.tableCase);
    if (otherNames.has(logical) && takesAlias(script, ref, own)) {
      aliases.set(
        (ref.aliasAt as number) - 1,
        ` AS ${quoteName(dialect.postgresGrammar ? logical : name.text, dialect)}`,
      );
      for (const path of own) for (let at = path[0].at; at < path[path.length - 1].at; at++) changes.set(at, '');
    } else for (const path of own) changes.set(path[path.length - 1].at, quoted);
  }
  let renamed = '';
  let offset = 0;
  for (const at of [...new Set([...changes.keys(), ...aliases.keys()])].sort((a, b) => a - b)) {
    const { start, end } = tokens[at];
    renamed += sql.slice(offset, start) + (changes.get(at) ?? sql.slice(start, end)) + (aliases.get(at) ?? '');
    offset = end;
  }
  return renamed + sql.slice(offset);
}
