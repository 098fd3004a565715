import { type Table, withAncestors } from '../../catalog/table';
import type { Call } from '../../pipeline/call';
import type { Model } from '../../pipeline/model';
import type { FilterInput } from './row-filter';

/** The table and its ancestors, under the names that the entities know. */
export function asMapped(table: Table, { logicalNames }: Call): Table[] {
  return withAncestors(table).map((each) => ({ ...each, name: logicalNames?.get(each.name) ?? each.name }));
}

export const modelsOf = (table: Table, { call }: FilterInput): Model[] =>
  asMapped(table, call).flatMap((each) => call.mapping.modelsOf(each));
