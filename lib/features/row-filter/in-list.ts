import type { Column } from '../../catalog/table';
import type { Sql, Value } from '../../pipeline/guard';
import type { Dialect } from '../../sql/dialect';

const asJson = (id: unknown): string => (typeof id === 'bigint' ? String(id) : JSON.stringify(id ?? null));

/** Membership in a list of any length through one parameter, so that one plan serves every list. */
export function inList({ inList: syntax }: Dialect, operand: Sql, ids: Value<readonly unknown[]>): Sql {
  const bind: Value = (binding) => {
    const list = ids(binding);
    if (syntax.json) return `[${list.map(asJson).join()}]`;
    return list.length > 0 ? list : [null];
  };
  return [...operand, syntax.before, { bind }, syntax.after];
}

/** The same for a column that may be binary, as JSON has no bytes. */
export function columnInList(dialect: Dialect, column: Column, operand: Sql, ids: Value<readonly unknown[]>): Sql {
  if (!dialect.inList.json || column.family !== 'binary') return inList(dialect, operand, ids);
  const hexOf = (id: unknown): string => (Buffer.isBuffer(id) ? id : Buffer.from(String(id))).toString('hex');
  const [before, after] = dialect.hex.of('?').split('?');
  return inList(dialect, [before, ...operand, after], (binding) => ids(binding).map(hexOf));
}
