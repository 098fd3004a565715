import { perScript } from './lookups';
import type { Script } from './structure';

/** What a query's functions seem to change: only its session's locks and settings, or data. */
export type Effect = 'session' | 'data';

const ON_SESSION = /\b(pg_(try_)?advisory_\w+|get_lock|release_(all_)?locks?|set_config)["`]?\s*\(/i;
const ON_DATA = /\b(nextval|setval|pg_notify|lo_\w+)["`]?\s*\(|\bnext\s+value\s+for\b/i;

/** Keywords that a bracket may follow, and the commonest functions that only compute or wait. */
const HARMLESS = new Set(
  (
    'SELECT FROM JOIN WHERE AND OR NOT IN ON AS BY ALL ANY SOME EXISTS VALUES VALUE UNION INTERSECT EXCEPT OVER FILTER ' +
    'CASE WHEN THEN ELSE ARRAY ROW CONFLICT USING SET LATERAL RETURNING LIMIT OFFSET DISTINCT HAVING BETWEEN LIKE ILIKE ' +
    'GROUP MATERIALIZED INDEX VARYING CAST CONVERT COALESCE NULLIF IFNULL IF GREATEST LEAST COUNT SUM AVG MIN MAX ' +
    'ROW_NUMBER RANK DENSE_RANK ARRAY_AGG STRING_AGG GROUP_CONCAT LOWER UPPER LENGTH CONCAT TRIM RTRIM SUBSTRING ' +
    'REPLACE ABS ROUND EXTRACT DATE_TRUNC NOW CURRENT_TIMESTAMP REPEAT MD5 RANDOM RAND GENERATE_SERIES UNNEST ' +
    'DATE DATETIME INSTR SUBSTR FIND_IN_SET STRING_TO_ARRAY JSON_EXTRACT JSON_UNQUOTE JSON_CONTAINS JSON_EACH ' +
    'TO_REGCLASS SLEEP PG_SLEEP BENCHMARK'
  ).split(' '),
);

/** The tokens that name what may be a function of the application's. */
export const routineCallsIn = perScript(({ tokens, tables, ctes }): ReadonlySet<number> => {
  // These may list their columns.
  const names = [
    ...tables.flatMap(({ path, alias }) => [...path, ...(alias ? [alias] : [])]),
    ...ctes.map(({ name }) => name),
  ];
  const calls = new Set<number>();
  for (const [at, { type, key }] of tokens.entries()) {
    const isCall = (type === 'word' || type === 'quoted') && tokens[at + 1].key === '(';
    if (isCall && !HARMLESS.has(key) && ![')', 'AS', '::'].includes(tokens[at - 1]?.key)) calls.add(at);
  }
  for (const { at } of names) calls.delete(at);
  return calls;
});

export const mayCallRoutine = (script: Script): boolean => routineCallsIn(script).size > 0;

/** A query has one if it takes a lock or draws from a sequence, or reads no table and calls what may be the application's function. */
export function effectOf(script: Script): Effect | undefined {
  if (ON_DATA.test(script.sql)) return 'data';
  if (ON_SESSION.test(script.sql)) return 'session';
  return script.tables.every(({ isCte }) => isCte) && mayCallRoutine(script) ? 'data' : undefined;
}
