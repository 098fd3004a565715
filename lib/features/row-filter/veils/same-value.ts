import type { Column } from '../../../catalog/table';
import type { Sql } from '../../../pipeline/guard';
import type { Rewrite } from '../rewrite';
import { storedAs } from '../stored-value';

/** Whether two texts are equal to the character, or both NULL. */
export function isSameText({ dialect }: Rewrite, one: Sql, other: Sql): Sql {
  const [before, after] = dialect.verbatim;
  return ['(', before, ...one, after, ` ${dialect.isSame} `, before, ...other, after, ')'];
}

/** Whether the column would hold `held` if it were given the value. */
export function isSameValue(rewrite: Rewrite, column: Column, value: Sql, held: Sql): Sql {
  const { explicitCasts, hasAffinities, timeAsText, isSame } = rewrite.dialect;
  // MySQL's BIT takes a number or bytes.
  const bits = (sql: Sql): Sql => ['CONV(HEX(', ...sql, '), 16, 10)'];
  if (column.type === 'bit' && !explicitCasts && !hasAffinities)
    return ['(', ...bits(value), ` ${isSame} `, ...bits(held), ')'];
  const stored = storedAs(rewrite, column, value);
  const [before, after] = timeAsText ?? [];
  if (before && after && /datetime|timestamp/i.test(column.type)) {
    const spelt = (sql: Sql): Sql => ['COALESCE(', before, ...sql, after, ', ', ...sql, ')'];
    return isSameText(rewrite, spelt(stored), spelt(held));
  }
  // Not every type of PostgreSQL's has an equality, but each has a text.
  const isText = explicitCasts || hasAffinities === true || column.family === 'text' || column.family === 'enum';
  return isText ? isSameText(rewrite, stored, held) : ['(', ...stored, ` ${isSame} `, ...held, ')'];
}
