import { Catalog, type CatalogContents } from '../../catalog/catalog';
import type { Table } from '../../catalog/table';
import { SqlTooComplex } from '../../sql/failures';
import { parse } from '../../sql/parse';

export function emptyTable(schema: string, name: string, isView: boolean): Table {
  const flags = { opaque: false, hasTriggers: false, replacesOnConflict: false };
  return { schema, name, isView, columns: [], indexes: [], shows: [], cascadesTo: [], ...flags };
}

export function addIndexColumn(
  table: Table | undefined,
  name: string,
  column: string | null,
  unique: boolean,
  primary: boolean,
): void {
  const index = table?.indexes.find((each) => each.name === name);
  if (index) index.columns.push(column ?? '');
  else table?.indexes.push({ name, columns: [column ?? ''], unique, primary });
}

/**
 * Fills in what each view shows, from the SQL of its query. Returns the schemas of the tables that were not found.
 * A view that cannot be read to its last table is opaque.
 */
export function linkViews(contents: CatalogContents, queries: ReadonlyMap<Table, string>): string[] {
  const catalog = new Catalog(contents);
  const missing: string[] = [];
  for (const [view, query] of queries) {
    try {
      const script = parse(query, contents.dialect);
      view.opaque = script.obstacle !== undefined || script.statements.length === 0;
      for (const { path, isCte } of script.tables) {
        const inOwnSchema =
          path.length === 1 ? catalog.find([{ text: view.schema, quoted: true }, path[0]]) : undefined;
        const shown = isCte ? undefined : (inOwnSchema ?? catalog.find(path));
        if (shown) view.shows.push(shown);
        else if (!isCte && !catalog.isSystem(path)) {
          view.opaque = true;
          if (path.length > 1) missing.push(path[path.length - 2].text);
        }
      }
    } catch (error) {
      if (!(error instanceof SqlTooComplex)) throw error;
      view.opaque = true;
    }
  }
  return missing;
}
