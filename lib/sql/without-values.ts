import type { Token, TokenizedSql } from './token';

export const isValue = ({ type }: Token): boolean => type === 'number' || type === 'string' || type === 'parameter';

/** The same for statements that differ only in their values, or in the length of a list. */
export function withoutValues({ sql, tokens }: TokenizedSql): string {
  const words = tokens.map((token) =>
    isValue(token) || token.key === 'TRUE' || token.key === 'FALSE' ? '?' : sql.slice(token.start, token.end),
  );
  return words.join(' ').replaceAll('- ?', '?').replaceAll(' , ?', '');
}
