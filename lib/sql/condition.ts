import type { Script } from './structure';
import { skip, type Span, unbracket } from './token';

/** A condition's boolean skeleton. */
export type Condition =
  | { readonly type: 'or' | 'and' | 'xor'; readonly operands: readonly Condition[] }
  | { readonly type: 'not'; readonly operand: Condition }
  | Predicate;

export interface Predicate {
  readonly type: 'predicate';
  readonly span: Span;
  /** The top-level comparison, as in `=`, `NOT IN` or `IS NOT`. Missing for a bare expression. */
  readonly comparison?: { readonly operator: string; readonly left: Span; readonly right: Span };
}

const COMPARISONS = new Set([
  '=',
  '==',
  '<=>',
  '<>',
  '!=',
  '<',
  '<=',
  '>',
  '>=',
  'IS',
  'IN',
  'LIKE',
  'ILIKE',
  'BETWEEN',
]);
const SYNONYMS = new Map([
  ['==', '='],
  ['!=', '<>'],
]);

/** Calls `visit` for each token outside brackets and CASE, until it returns true. */
function scan({ tokens }: Script, span: Span, visit: (key: string, at: number) => boolean): void {
  let cases = 0;
  for (let at = span.from; at < span.to; at = skip(tokens, at)) {
    const { key } = tokens[at];
    if (key === 'CASE') cases++;
    else if (key === 'END' && cases > 0) cases--;
    else if (cases === 0 && visit(key, at)) return;
  }
}

function split(script: Script, span: Span, word: string, symbol: string): Span[] {
  const symbolCounts = script.dialect.hashComments;
  const operands: Span[] = [];
  let from = span.from;
  let inBetween = false;
  scan(script, span, (key, at) => {
    if (key === 'BETWEEN') inBetween = true;
    else if (key === 'AND' && inBetween) inBetween = false;
    else if (key === word || (symbolCounts && key === symbol)) {
      operands.push({ from, to: at });
      from = at + 1;
    }
    return false;
  });
  operands.push({ from, to: span.to });
  return operands;
}

function predicateOf(script: Script, span: Span): Predicate {
  const { tokens } = script;
  let comparison: Predicate['comparison'];
  scan(script, span, (key, at) => {
    if (!COMPARISONS.has(key) || at === span.from || at === span.to - 1) return false;
    const notBefore = tokens[at - 1].key === 'NOT';
    const notAfter = key === 'IS' && tokens[at + 1].key === 'NOT';
    comparison = {
      operator: notBefore ? `NOT ${key}` : notAfter ? 'IS NOT' : (SYNONYMS.get(key) ?? key),
      left: { from: span.from, to: notBefore ? at - 1 : at },
      right: { from: notAfter ? at + 2 : at + 1, to: span.to },
    };
    return true;
  });
  return { type: 'predicate', span, comparison };
}

const CONNECTIVES = [
  ['or', 'OR', '||'],
  ['xor', 'XOR', 'XOR'],
  ['and', 'AND', '&&'],
] as const;

export function conditionOf(script: Script, bracketed: Span): Condition {
  const { tokens } = script;
  const span = unbracket(tokens, bracketed);
  if (tokens[span.from].key === 'SELECT' || tokens[span.from].key === 'WITH')
    return { type: 'predicate', span: bracketed };
  for (const [type, word, symbol] of CONNECTIVES) {
    const operands = split(script, span, word, symbol);
    if (operands.length > 1) return { type, operands: operands.map((operand) => conditionOf(script, operand)) };
  }
  let from = span.from;
  while (from < span.to && tokens[from].key === 'NOT') from++;
  if (from === span.from) return predicateOf(script, span);
  const operand = conditionOf(script, { from, to: span.to });
  return (from - span.from) % 2 === 1 ? { type: 'not', operand } : operand;
}

export function predicatesIn(condition: Condition): Predicate[] {
  if (condition.type === 'predicate') return [condition];
  return (condition.type === 'not' ? [condition.operand] : condition.operands).flatMap(predicatesIn);
}
