import type { Script } from './structure';

const ACTS =
  /\b(pg_(try_)?advisory_\w+|get_lock|release_(all_)?locks?|nextval|setval|set_config|pg_notify|lo_\w+)["`]?\s*\(|\bnext\s+value\s+for\b/i;

/** Keywords that a bracket may follow, and the commonest functions that only compute or wait. */
const HARMLESS = new Set(
  (
    'SELECT FROM JOIN WHERE AND OR NOT IN ON AS BY ALL ANY EXISTS VALUES UNION OVER FILTER WHEN THEN ELSE ARRAY ROW ' +
    'CAST COALESCE COUNT SUM AVG MIN MAX NOW REPEAT MD5 RANDOM RAND GENERATE_SERIES UNNEST SLEEP PG_SLEEP BENCHMARK'
  ).split(' '),
);

/**
 * Whether a query seems to be sent for what its functions do: it takes a lock or draws from a sequence, or it reads no
 * table and calls a function that may be the application's.
 */
export function isSentForEffect({ sql, tokens, tables }: Script): boolean {
  if (ACTS.test(sql)) return true;
  if (tables.some(({ isCte }) => !isCte)) return false;
  return tokens.some(({ type, key }, at) => {
    const isCall = (type === 'word' || type === 'quoted') && tokens[at + 1].key === '(';
    // An alias may list its columns.
    return isCall && !HARMLESS.has(key) && ![')', 'AS', 'WITH', 'RECURSIVE'].includes(tokens[at - 1]?.key);
  });
}
