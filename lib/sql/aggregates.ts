import type { Script, Select } from './structure';
import { inside, skip, type Span, splitList } from './token';

const AGGREGATES =
  /^(COUNT|SUM|AVG|MIN|MAX|TOTAL|EVERY|GROUP_CONCAT|\w+AGG|JSONB?_GROUP_\w+|BOOL_(AND|OR)|BIT_(AND|OR|XOR)|STD(DEV\w*)?|VAR(IANCE|_POP|_SAMP))$/;
const RETURN_SETS =
  /^(UNNEST|GENERATE_\w+|\w+_(EACH|ELEMENTS|KEYS)(_TEXT)?|\w+_TO_TABLE|REGEXP_MATCHES|JSONB?_PATH_QUERY|\w+_RECORDSET)$/;
const RETURN_ONE = /^(CAST|COALESCE|NULLIF|NOW|CURRENT_\w+|LOWER|UPPER|IN|AND|OR|NOT|WHEN|THEN|ELSE|VARCHAR|NUMERIC)$/;

/** The indexes of the function names in the span, outside its subqueries. */
export function callsIn({ tokens }: Script, span: Span): number[] {
  const calls: number[] = [];
  for (let at = span.from; at < span.to - 1; at++) {
    const next = tokens[at + 1];
    if (tokens[at].key === '(' && (next.key === 'SELECT' || next.key === 'WITH')) at = tokens[at].link;
    else if (next.key === '(' && tokens[at].type === 'word') calls.push(at);
  }
  return calls;
}

/** An application's own function may return a set, so any but the commonest counts. */
export function mayReturnSet(script: Script, span: Span): boolean {
  return script.dialect.postgresGrammar && callsIn(script, span).some((at) => !RETURN_ONE.test(script.tokens[at].key));
}

/** For text that is not parsed. A name inside a string or a subquery counts too. */
export function namesSetFunction(sql: string): boolean {
  return sql.match(/\b\w+(?=\s*\()/g)?.some((name) => RETURN_SETS.test(name.toUpperCase())) ?? false;
}

function isAggregateCall({ tokens }: Script, at: number): boolean {
  const { key } = tokens[at];
  if (!AGGREGATES.test(key)) return false;
  // SQLite's min() and max() are scalar when they have several arguments.
  if ((key === 'MIN' || key === 'MAX') && splitList(tokens, inside(tokens, at + 1)).length > 1) return false;
  let after = skip(tokens, at + 1);
  if (tokens[after].key === 'FILTER' && tokens[after + 1].key === '(') after = skip(tokens, after + 1);
  return tokens[after].key !== 'OVER';
}

function callsInList(script: Script, { items, itemsEnd }: Select): number[] {
  return items.length > 0 ? callsIn(script, { from: items[0].value.from, to: itemsEnd }) : [];
}

/** Whether its select list can decide how many rows it has, by DISTINCT, grouping, an aggregate or a set function. */
export function listShapesRows(script: Script, select: Select): boolean {
  const shapes = (at: number): boolean => isAggregateCall(script, at) || RETURN_SETS.test(script.tokens[at].key);
  return select.distinct || select.groupBy !== undefined || callsInList(script, select).some(shapes);
}

/** Whether the select folds all its rows into one. */
export function isSingleRowAggregate(script: Script, select: Select): boolean {
  if (select.groupBy) return false;
  const calls = callsInList(script, select);
  return (
    calls.some((at) => isAggregateCall(script, at)) && !calls.some((at) => RETURN_SETS.test(script.tokens[at].key))
  );
}
