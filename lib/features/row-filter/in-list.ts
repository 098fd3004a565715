import type { Sql, Value } from '../../pipeline/guard';
import type { Dialect } from '../../sql/dialect';

/** Membership in a list of any length through one parameter, so that one plan serves every list. */
export function inList({ inList: syntax }: Dialect, operand: Sql, ids: Value<readonly unknown[]>): Sql {
  const bind: Value = (binding) => {
    const list = ids(binding);
    if (syntax.json) return JSON.stringify(list.map((id) => (typeof id === 'bigint' ? String(id) : id)));
    return list.length > 0 ? list : [null];
  };
  return [...operand, syntax.before, { bind }, syntax.after];
}
