import type { Dialect } from '../../sql/dialect';
import { joinParts } from '../../sql/edits';
import type { Position } from './cursor';
import type { SortKey } from './sort';

export type KeysetCondition = (string | { readonly bind: Position })[];

const NEVER: KeysetCondition = ['1 = 0'];

function nullsComeLast({ nulls, descending }: SortKey, dialect: Dialect): boolean {
  return nulls ? nulls === 'NULLS LAST' : dialect.nullsSortHigh !== descending;
}

/** The rows with these values, of the keys that have one. */
export function equalTo(keys: readonly SortKey[], positions: readonly (Position | undefined)[]): KeysetCondition {
  const terms = keys.flatMap(({ sql }, at): KeysetCondition => {
    const bind = positions[at];
    return bind === undefined ? [] : bind === null ? [` AND ${sql} IS NULL`] : [` AND ${sql} = `, { bind }];
  });
  return ['1 = 1', ...terms];
}

/** The rows after the position whose first key, like the position's, is or is not NULL. */
function afterAmongPeers(keys: readonly SortKey[], positions: readonly Position[], dialect: Dialect): KeysetCondition {
  const [key, ...rest] = keys;
  const [value, ...values] = positions;
  const beyond = key.descending ? '<' : '>';
  const later = (): KeysetCondition =>
    rest.length === 0
      ? NEVER
      : ['(', ...(joinParts(segmentsAfter(rest, values, dialect), ' OR ') as KeysetCondition), ')'];
  if (value === null) return [`${key.sql} IS NULL AND `, ...later()];
  if (rest.length === 0) return [`${key.sql} ${beyond} `, { bind: value }];
  const isUniform = rest.every(
    (other, at) => other.descending === key.descending && !other.nullable && values[at] !== null,
  );
  if (isUniform && dialect.indexedRowComparison) {
    const row = joinParts(
      positions.map((bind) => [{ bind }]),
      ', ',
    ) as KeysetCondition;
    return [`(${keys.map(({ sql }) => sql).join(', ')}) ${beyond} (`, ...row, ')'];
  }
  // The first term alone gives an index its starting point.
  return [
    `${key.sql} ${beyond}= `,
    { bind: value },
    ` AND (${key.sql} ${beyond} `,
    { bind: value },
    ` OR ${key.sql} = `,
    { bind: value },
    ' AND ',
    ...later(),
    ')',
  ];
}

/**
 * The rows after a position, as conditions to read one after the other. NULLs get a condition of their own, because
 * `x > 1 OR x IS NULL` makes a database scan its index from the start.
 */
export function segmentsAfter(
  keys: readonly SortKey[],
  positions: readonly Position[],
  dialect: Dialect,
): KeysetCondition[] {
  const [key] = keys;
  const peers = afterAmongPeers(keys, positions, dialect);
  if (positions[0] === null) return nullsComeLast(key, dialect) ? [peers] : [peers, [`${key.sql} IS NOT NULL`]];
  return key.nullable && nullsComeLast(key, dialect) ? [peers, [`${key.sql} IS NULL`]] : [peers];
}
