import { branchesOf } from '../../sql/sources';
import type { Query, Script, Select } from '../../sql/structure';
import { hintsAfter } from '../../sql/token';

/** MySQL takes these only on the outermost SELECT. None changes its rows. */
const MODIFIERS = new Set(['HIGH_PRIORITY', 'SQL_BUFFER_RESULT', 'SQL_CACHE', 'SQL_NO_CACHE', 'SQL_CALC_FOUND_ROWS']);

/** The hints that hold for a whole statement. The others name tables, and stay with them. */
const STATEMENT_HINT = /\b(?:MAX_EXECUTION_TIME|SET_VAR|RESOURCE_GROUP)\s*\((?:[^'"()]|'[^']*'|"[^"]*")*\)/gi;

function firstSelectOf(query: Query): Select | undefined {
  const [first] = branchesOf(query);
  return first.type === 'select' && first.form === 'select' ? first : undefined;
}

/** The tokens that must go when the query becomes a subquery. */
export function topLevelModifiersOf({ tokens }: Script, query: Query): number[] {
  const select = firstSelectOf(query);
  const [from, to] = [select?.span.from ?? 0, select?.items.at(0)?.value.from ?? 0];
  return tokens.slice(from, to).flatMap(({ key }, at) => (MODIFIERS.has(key) ? from + at : []));
}

function statementHintsOf(script: Script, query: Query): string[] {
  const at = firstSelectOf(query)?.span.from;
  return (at !== undefined && hintsAfter(script, at).match(STATEMENT_HINT)) || [];
}

/** `SELECT`, with all of the query's that would have no effect in a subquery. */
export function outerSelectOf(script: Script, query: Query): string {
  const hints = statementHintsOf(script, query);
  const modifiers = topLevelModifiersOf(script, query).map((at) => script.tokens[at].key);
  return [
    'SELECT',
    ...(hints.length > 0 ? [`/*+ ${hints.join(' ')} */`] : []),
    // It would read every row, for a number that is not the query's.
    ...modifiers.filter((key) => key !== 'SQL_CALC_FOUND_ROWS'),
  ].join(' ');
}
