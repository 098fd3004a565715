import type { EntityMetadata } from 'typeorm';
import type { Settings } from '../../../options/schema';
import type { Call } from '../../../pipeline/call';
import type { ColumnMetadata } from '../../../typeorm/entities/properties';
import type { IsolationNames } from '../isolation-columns';

/** The entity's tenant and environment columns, as far as it maps them. It needs no catalog. */
export function mappedIsolationOf(
  { name, tableName, tablePath, columns }: EntityMetadata,
  { tenant, env }: Settings,
): IsolationNames {
  const mapped = (wanted: string): string | undefined =>
    columns.find(({ databaseName }) => databaseName.toLowerCase() === wanted.toLowerCase())?.databaseName;
  const entries = Object.entries(tenant?.columns ?? {});
  const calledBy = (wanted: string): [string, string] | undefined =>
    entries.find(([target]) => target.toLowerCase() === wanted.toLowerCase());
  // Without the catalog, an entity that names no schema may be in any.
  const inAnySchema = entries.find(([target]) => target.toLowerCase().endsWith(`.${tablePath.toLowerCase()}`));
  const guessed = inAnySchema && mapped(inAnySchema[1]) ? inAnySchema : undefined;
  const own = calledBy(tablePath) ?? entries.find(([target]) => target === name) ?? calledBy(tableName) ?? guessed;
  return { tenant: (own ? [own[1]] : tenant?.column)?.map(mapped).find(Boolean), env: env && mapped(env.column) };
}

const lastMapped = new WeakMap<EntityMetadata, [Settings, IsolationNames]>();

/** Those of an entity's columns that are the tenant's or the environment's. A save asks for each of its objects. */
export function isolationColumnsOf(columns: readonly ColumnMetadata[], { settings, rules }: Call): ColumnMetadata[] {
  if (rules.unguarded || columns.length === 0) return [];
  const { entityMetadata: metadata } = columns[0];
  if (lastMapped.get(metadata)?.[0] !== settings)
    lastMapped.set(metadata, [settings, mappedIsolationOf(metadata, settings)]);
  const [, { tenant, env }] = lastMapped.get(metadata) as [Settings, IsolationNames];
  return columns.filter(({ databaseName }) => databaseName === tenant || databaseName === env);
}
