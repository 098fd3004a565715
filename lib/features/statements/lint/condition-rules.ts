import { callsIn } from '../../../sql/aggregates';
import type { Condition, Predicate } from '../../../sql/condition';
import { nameAt, operandOf, parameterValue } from '../../../sql/operands';
import type { Script } from '../../../sql/structure';
import type { Span } from '../../../sql/token';
import type { Finding } from './findings';

const NOT_FUNCTIONS = new Set([
  'ANY',
  'ALL',
  'SOME',
  'EXISTS',
  'IN',
  'ROW',
  'AND',
  'OR',
  'NOT',
  'WHEN',
  'THEN',
  'ELSE',
]);
const STARTS_WILD = /^[%_]/;

function wrapsColumn(script: Script, span: Span, isColumn: (at: number) => boolean): boolean {
  const { tokens } = script;
  const outermost = callsIn(script, span).filter((at) => !NOT_FUNCTIONS.has(tokens[at].key));
  let checkedTo = 0;
  for (const call of outermost) {
    for (let at = Math.max(call + 2, checkedTo); at < tokens[call + 1].link; at++) {
      if (tokens[at].key === '(' && tokens[at + 1].key === 'SELECT') at = tokens[at].link;
      else if (tokens[at + 1].key !== '(' && nameAt(script, at) && isColumn(at)) return true;
    }
    checkedTo = Math.max(checkedTo, tokens[call + 1].link);
  }
  return tokens
    .slice(span.from, span.to)
    .some((token, at) => token.key === '::' && at > 0 && isColumn(span.from + at - 1));
}

/** The pattern starts with its first literal or parameter, also inside CONCAT(), LOWER() or `||`. */
function wildcardIn(script: Script, { from, to }: Span): Finding[] {
  const { tokens } = script;
  let at = from;
  while (at < to - 1 && (tokens[at].key === '(' || tokens[at + 1].key === '(')) at++;
  const first = operandOf(script, { from: at, to: at + 1 });
  if (first.type === 'parameter') {
    return [
      { rule: 'leadingWildcard', when: (parameters) => STARTS_WILD.test(String(parameterValue(parameters, first))) },
    ];
  }
  const isWild = tokens[at].type === 'string' && STARTS_WILD.test(script.sql[tokens[at].start + 1]);
  return isWild ? [{ rule: 'leadingWildcard' }] : [];
}

function lintPredicate(
  script: Script,
  { span, comparison }: Predicate,
  negated: boolean,
  isColumn: (at: number) => boolean,
): Finding[] {
  const findings: Finding[] = [];
  const operator = comparison?.operator;
  if (operator === (negated ? '=' : '<>')) findings.push({ rule: 'notEqual' });
  if (operator === (negated ? 'IN' : 'NOT IN')) findings.push({ rule: 'notIn' });
  if (comparison && operator?.endsWith('LIKE')) findings.push(...wildcardIn(script, comparison.right));
  if (wrapsColumn(script, span, isColumn)) findings.push({ rule: 'functionOnColumn' });
  return findings;
}

/** `isColumn` tells whether the name at a token is a column of one of the statement's tables. */
export function lintCondition(
  script: Script,
  condition: Condition,
  isColumn: (at: number) => boolean,
  negated = false,
): Finding[] {
  if (condition.type === 'predicate') return lintPredicate(script, condition, negated, isColumn);
  if (condition.type === 'not') return lintCondition(script, condition.operand, isColumn, !negated);
  const inner = condition.operands.flatMap((operand) => lintCondition(script, operand, isColumn, negated));
  return condition.type === 'and' ? inner : [{ rule: 'or' }, ...inner];
}
