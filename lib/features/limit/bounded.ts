import { type Condition, conditionOf, type Predicate } from '../../sql/condition';
import { ownColumnOf } from '../../sql/operands';
import type { Script, Select, TableRef } from '../../sql/structure';
import { bracketedList, type Span } from '../../sql/token';

const LIST_WORDS = new Set(['(', ')', '[', ']', ',', '::', '-', 'ANY', 'ARRAY', 'NULL', 'VALUES', 'SELECT', 'UNNEST']);
const CAST_WORDS = new Set(['CAST', 'AS', 'VARYING']);

/** Whether the text spells its values out, as literals or parameters, with their casts. */
function isSpeltOut({ tokens }: Script, { from, to }: Span): boolean {
  const opening = tokens.slice(from, from + 6).map(({ key }) => key);
  const start = opening.join(' ') === '( SELECT VALUE FROM JSON_EACH (' ? from + 6 : from;
  return tokens
    .slice(start, to)
    .every(
      ({ type, key }, at) =>
        ['number', 'string', 'parameter'].includes(type) ||
        LIST_WORDS.has(key) ||
        CAST_WORDS.has(key) ||
        ['::', 'AS'].includes(tokens[start + at - 1].key),
    );
}

/** The columns of the table that a predicate holds to the values that it lists. */
function pinnedBy(script: Script, ref: TableRef, { comparison }: Predicate): string[] {
  if (!comparison || !['=', 'IN'].includes(comparison.operator) || !isSpeltOut(script, comparison.right)) return [];
  const columns = bracketedList(script.tokens, comparison.left) ?? [comparison.left];
  return columns.flatMap((span) => ownColumnOf(script, span, ref, 'insensitive')?.text.toLowerCase() ?? []);
}

/** A string may be the text of an array. */
export function valuesIn(given: unknown): number {
  if (typeof given === 'string') return given.split(',').length;
  const isList = Array.isArray(given) || Object.prototype.toString.call(given) === '[object Object]';
  return isList ? Object.values(given as object).reduce((sum: number, each) => sum + valuesIn(each), 0) : 1;
}

export const literalsIn = ({ sql, tokens }: Script): number =>
  valuesIn(
    tokens.flatMap(({ type, start, end }) => (type === 'number' || type === 'string' ? sql.slice(start, end) : [])),
  );

/**
 * Whether the select's own condition lists the rows of a table by a unique key. Such a read is no longer than what the
 * caller holds already, and a cut would look like rows that do not exist.
 */
export function listsItsRows(
  script: Script,
  { where }: Select,
  ref: TableRef,
  uniqueKeys: readonly (readonly string[])[],
  /** The columns that the row filters pin. */
  isolating: readonly string[],
): boolean {
  const pinnedIn = (condition: Condition): string[] => {
    if (condition.type === 'predicate') return pinnedBy(script, ref, condition);
    if (condition.type === 'and') return [...new Set(condition.operands.flatMap(pinnedIn))];
    if (condition.type !== 'or') return [];
    return condition.operands.map(pinnedIn).reduce((common, each) => common.filter((name) => each.includes(name)));
  };
  const inKeys = new Set(uniqueKeys.flat().map((name) => name.toLowerCase()));
  const isBounded = (condition: Condition, around: readonly string[]): boolean => {
    // Only the columns of keys are kept, or each operand of a long condition would copy those of all the others.
    const pinned = [...new Set([...around, ...pinnedIn(condition)])].filter((name) => inKeys.has(name));
    if (uniqueKeys.some((key) => key.every((name) => pinned.includes(name.toLowerCase())))) return true;
    if (condition.type === 'and') return condition.operands.some((operand) => isBounded(operand, pinned));
    return condition.type === 'or' && condition.operands.every((operand) => isBounded(operand, pinned));
  };
  const pinned = isolating.map((name) => name.toLowerCase());
  return where !== undefined && isBounded(conditionOf(script, where), pinned);
}
