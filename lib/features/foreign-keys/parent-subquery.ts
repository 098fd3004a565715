import { readsFurtherTenants } from '../../context/principal';
import { operandOf } from '../../sql/operands';
import { blocksAt, resolve } from '../../sql/references';
import { unbracket } from '../../sql/token';
import { REFER } from '../row-filter/access';
import type { Part } from '../row-filter/parts';
import type { Rewrite } from '../row-filter/rewrite';
import type { Target } from './key-target';
import { isAmbiguous } from './keys';
import { readsHistory } from './list-queries';

/**
 * Whether the value is `(SELECT id FROM parent ..)`. That subquery has the parent's filter, so it gives a row that the
 * key may point at, or NULL. A check would only run it a second time.
 */
export function isSelectedFromParent(
  { script, catalog, call }: Rewrite,
  target: Target,
  [part, another]: readonly Part[],
): boolean {
  const { key, access, takesNull } = target;
  const [parentColumn] = key.parentColumns;
  const { span } = part.cell ?? {};
  // A stamp or a default may have taken the cell's place.
  const isAsWritten = part.sql.length === 1 && typeof part.sql[0] === 'object' && 'copy' in part.sql[0];
  if (another || !span || !isAsWritten || script.tokens[span.from].key !== '(' || part.readsRow) return false;
  const isSame = part.column.declaredType === parentColumn.declaredType && !key.pins && !isAmbiguous(key);
  if (!isSame || !takesNull || access !== REFER || readsFurtherTenants(call.who.principal)) return false;
  const { from, to } = unbracket(script.tokens, span);
  const [select] = blocksAt(script, from);
  if (select.type !== 'select' || select.span.from !== from || select.span.to !== to || select.items.length !== 1)
    return false;
  const ref =
    select.from?.type === 'table' && !select.from.isCte && !select.from.columnAliases ? select.from : undefined;
  // One of MariaDB's past rows may have been the caller's, while its id is now another's.
  if (!ref || catalog.find(ref.path) !== key.parent || readsHistory(script, ref)) return false;
  const item = operandOf(script, select.items[0].value);
  const isOwn = item.type === 'column' && (!item.qualifier || resolve(script, [item.qualifier]) === ref);
  return isOwn && catalog.isColumn(parentColumn, item.column);
}
