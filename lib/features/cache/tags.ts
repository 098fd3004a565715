import type { Catalog } from '../../catalog/catalog';
import type { Table } from '../../catalog/table';
import type { WrittenTable } from '../../pipeline/facts';
import type { Plan } from '../../pipeline/plan';
import type { Path } from '../../sql/names';
import { EVERYTHING } from './store';

/** Without host or schema: instances that spell those differently must still invalidate each other. */
const tableTag = (name: string): string => `table:${name.toLowerCase()}`;

/** For the tables that a write to this one may reach: its partitions, and those that its keys cascade to. */
const belowTag = (name: string): string => `below:${name.toLowerCase()}`;

export const groupTag = (group: string): string => `group:${group}`;

/** Past this it is cheaper to give up than to look them all up. */
const MAX_TABLES = 500;

/** The tables and all that can be reached from them, unless one of those is not known. */
function reachable(
  starts: readonly (Table | undefined)[],
  linksOf: (table: Table) => readonly Path[] | 'unknown',
  catalog: Catalog,
): Table[] | undefined {
  const found = new Set(starts);
  for (const table of found) {
    const links = table && !table.opaque ? linksOf(table) : 'unknown';
    if (links === 'unknown' || found.size + links.length > MAX_TABLES) return undefined;
    for (const path of links) if (!catalog.isSystem(path)) found.add(catalog.find(path));
  }
  return [...found] as Table[];
}

/** The tags of a read, or undefined if what it depends on is not known. */
export function tagsOfRead({ facts, reads = [], looksUp = [] }: Plan, catalog: Catalog): string[] | undefined {
  const deciding = looksUp.map((path) => (path === 'unknown' ? undefined : catalog.find(path)));
  // A stale row is one thing, and access that outlasts its grant another.
  if (!reachable(deciding, (table) => (table.mayCallRoutine ? 'unknown' : table.shows), catalog)) return undefined;
  const named = [...[...facts.tables, ...reads].map((path) => catalog.find(path)), ...deciding];
  const shown = reachable(named, (table) => table.shows, catalog);
  const above = shown && reachable(shown, (table) => table.cascadesFrom, catalog);
  if (!shown || !above || named.length === 0 || shown.some((table) => table.isSequence)) return undefined;
  const parents = above.flatMap(({ ancestors, cascadesFrom }) => [
    ...ancestors.map(({ name }) => name),
    ...(cascadesFrom as readonly Path[]).map((path) => path[path.length - 1].text),
  ]);
  return [EVERYTHING, ...new Set([...shown.map(({ name }) => tableTag(name)), ...parents.map(belowTag)])];
}

export function tagsOfWrites(writes: readonly WrittenTable[], catalog: Catalog): string[] {
  const tags = new Set<string>();
  for (const { path, searchPath, changesRows } of writes) {
    const linksOf = ({ shows, cascadesTo }: Table): readonly Path[] =>
      changesRows ? [...shows, ...cascadesTo] : shows;
    const touched = reachable([catalog.find(path, searchPath)], linksOf, catalog);
    // A trigger may write anywhere.
    if (!touched || touched.some((table) => table.mayHaveTriggers)) return [EVERYTHING];
    for (const { name, ancestors, parts } of touched) {
      for (const each of [{ name }, ...ancestors]) tags.add(tableTag(each.name));
      if (changesRows || parts.length > 0) tags.add(belowTag(name));
    }
  }
  return [...tags];
}
