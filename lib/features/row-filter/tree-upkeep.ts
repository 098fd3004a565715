import type { TableName } from '../../catalog/table';
import type { Call } from '../../pipeline/call';

/** Inside `save()` and `remove()`, the only SQL that no query builder wrote is TypeORM's upkeep of trees. */
export function mayBeTreeUpkeep({ purpose }: Call): boolean {
  return purpose.mayBeUpkeep === true && purpose.origin === 'persistence';
}

/** Renumbering a nested set must reach every node of the tenant's tree, and is no one's edit of them. */
export function isTreeUpkeep(table: TableName, call: Call): boolean {
  return mayBeTreeUpkeep(call) && call.mapping.isNestedSet(table);
}
