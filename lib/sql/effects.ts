import type { Script } from './structure';

/** What a query's functions seem to change: only its session's locks and settings, or data. */
export type Effect = 'session' | 'data';

const ON_SESSION = /\b(pg_(try_)?advisory_\w+|get_lock|release_(all_)?locks?|set_config)["`]?\s*\(/i;
const ON_DATA = /\b(nextval|setval|pg_notify|lo_\w+)["`]?\s*\(|\bnext\s+value\s+for\b/i;

/** Keywords that a bracket may follow, and the commonest functions that only compute or wait. */
const HARMLESS = new Set(
  (
    'SELECT FROM JOIN WHERE AND OR NOT IN ON AS BY ALL ANY EXISTS VALUES UNION OVER FILTER WHEN THEN ELSE ARRAY ROW ' +
    'CAST COALESCE COUNT SUM AVG MIN MAX NOW REPEAT MD5 RANDOM RAND GENERATE_SERIES UNNEST SLEEP PG_SLEEP BENCHMARK'
  ).split(' '),
);

/** A query has one if it takes a lock or draws from a sequence, or reads no table and calls what may be the application's function. */
export function effectOf({ sql, tokens, tables }: Script): Effect | undefined {
  if (ON_DATA.test(sql)) return 'data';
  if (ON_SESSION.test(sql)) return 'session';
  if (tables.some(({ isCte }) => !isCte)) return undefined;
  const callsOwn = tokens.some(({ type, key }, at) => {
    const isCall = (type === 'word' || type === 'quoted') && tokens[at + 1].key === '(';
    // An alias may list its columns.
    return isCall && !HARMLESS.has(key) && ![')', 'AS', 'WITH', 'RECURSIVE'].includes(tokens[at - 1]?.key);
  });
  return callsOwn ? 'data' : undefined;
}
