import type { Column, Table } from '../../catalog/table';
import { exactPath, writePath } from '../../sql/names';
import type { Insert } from '../../sql/structure';
import type { Cell } from './cell';
import { type Rewrite, unsafe } from './rewrite';
import type { Stamp } from './row-filter';

/** Such a column takes no value from the guard, so the statement draws its next number, which is then checked. */
export function drawIdentity(rewrite: Rewrite, table: Table, column: Column, cell: Cell): void {
  const [names] = rewrite.once(column, () => {
    const path = writePath(exactPath(table.schema, table.name), rewrite.dialect);
    return [[{ bind: () => path }, ', ', { bind: () => column.name }]];
  });
  cell.set(['nextval(pg_get_serial_sequence(', ...names, '))']);
}

export function refuseIgnoredStamps({ overriding }: Insert, table: Table, stamps: readonly Stamp[]): void {
  const ignored = stamps.find(({ column, onInsert }) => column.identity && onInsert === 'verify');
  if (overriding !== 'user' || !ignored) return;
  throw unsafe(table, `OVERRIDING USER VALUE would replace the checked "${ignored.column.name}"`, 'Leave it out');
}
