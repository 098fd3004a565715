import type { TableName } from '../../catalog/table';
import type { Call } from '../../pipeline/call';

/** Inside `save()` and `remove()`, all but the reads and writes of entities is TypeORM's upkeep of trees. */
export function mayBeTreeUpkeep({ purpose }: Call): boolean {
  return purpose.mayBeUpkeep === true && purpose.origin === 'persistence';
}

/** The paths or numbers of a tree must be kept for every node of the tenant's, and that is no one's edit of them. */
export function isTreeUpkeep(table: TableName, call: Call): boolean {
  return mayBeTreeUpkeep(call) && call.mapping.columnRolesOf(table).tree.length > 0;
}
