import type { Catalog } from '../../catalog/catalog';
import { reachable, shownBy, type Table } from '../../catalog/table';
import type { Facts, WrittenTable } from '../../pipeline/facts';
import { EVERYTHING } from './store';

/** Without host or schema: instances that spell those differently must still invalidate each other. */
const tagOf = (table: Table): string => `table:${table.name.toLowerCase()}`;

export const groupTag = (group: string): string => `group:${group}`;

/** The tags of a read, or undefined if what it depends on is not known. */
export function tagsOfRead({ tables }: Facts, catalog: Catalog): string[] | undefined {
  const named = tables.map((path) => catalog.find(path));
  const shown = named.flatMap((table) => (table ? shownBy(table) : []));
  if (named.length === 0 || named.includes(undefined) || shown.some((table) => table.opaque)) return undefined;
  return [EVERYTHING, ...new Set(shown.map(tagOf))];
}

export function tagsOfWrites(writes: readonly WrittenTable[] | undefined, catalog: Catalog | undefined): string[] {
  if (!writes || !catalog) return [EVERYTHING];
  const tags = new Set<string>();
  for (const { path, changesRows } of writes) {
    const table = catalog.find(path);
    if (!table) return [EVERYTHING];
    for (const touched of reachable(table, ({ shows, cascadesTo }) =>
      changesRows ? [...shows, ...cascadesTo] : shows,
    )) {
      // A trigger may write anywhere.
      if (touched.hasTriggers || touched.opaque) return [EVERYTHING];
      tags.add(tagOf(touched));
    }
  }
  return [...tags];
}
