import type { EntityMetadata } from 'typeorm';
import type { Settings } from '../../../options/schema';
import type { Call } from '../../../pipeline/call';
import type { ColumnMetadata } from '../../../typeorm/entities/properties';
import { ownerColumnsIn } from '../isolation-columns';
import type { OwnerColumn } from '../row-filter';

function mappedColumnOf(
  { name, tableName, tablePath, columns }: EntityMetadata,
  { spellings, byTable }: ReturnType<OwnerColumn['namesIn']>,
): string | undefined {
  const mapped = (wanted: string): string | undefined =>
    columns.find(({ databaseName }) => databaseName.toLowerCase() === wanted.toLowerCase())?.databaseName;
  const entries = Object.entries(byTable);
  const calledBy = (wanted: string): [string, string] | undefined =>
    entries.find(([target]) => target.toLowerCase() === wanted.toLowerCase());
  // Without the catalog, an entity that names no schema may be in any.
  const inAnySchema = entries.find(([target]) => target.toLowerCase().endsWith(`.${tablePath.toLowerCase()}`));
  const guessed = inAnySchema && mapped(inAnySchema[1]) ? inAnySchema : undefined;
  const own = calledBy(tablePath) ?? entries.find(([target]) => target === name) ?? calledBy(tableName) ?? guessed;
  return (own ? [own[1]] : spellings).map(mapped).find(Boolean);
}

/** Like `isolationNamesOf`, as far as the entity maps them. It needs no catalog. */
export function mappedIsolationOf(metadata: EntityMetadata, call: Call, access?: 'read'): string[] {
  return ownerColumnsIn(call, access).flatMap((owner) => mappedColumnOf(metadata, owner.namesIn(call.settings)) ?? []);
}

const lastMapped = new WeakMap<EntityMetadata, { settings: Settings; names: string[] }>();

/** Those of an entity's columns that say whose a row is. A save asks for each of its objects. */
export function isolationColumnsOf(columns: readonly ColumnMetadata[], call: Call): ColumnMetadata[] {
  if (call.rules.unguarded || columns.length === 0) return [];
  const { entityMetadata: metadata } = columns[0];
  let last = lastMapped.get(metadata);
  if (last?.settings !== call.settings)
    lastMapped.set(metadata, (last = { settings: call.settings, names: mappedIsolationOf(metadata, call) }));
  const { names } = last;
  return columns.filter(({ databaseName }) => names.includes(databaseName));
}
