import { callsIn } from '../../sql/aggregates';
import type { Condition, Predicate } from '../../sql/condition';
import { nameAt, operandOf, parameterValue } from '../../sql/operands';
import type { Script } from '../../sql/structure';
import type { Span } from '../../sql/token';
import type { Excuses } from './excuses';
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
  { isColumn, isPerRow }: Judge,
): Finding[] {
  const findings: Finding[] = [];
  const operator = comparison?.operator;
  if (operator === (negated ? '=' : '<>')) findings.push({ rule: 'notEqual' });
  if (operator === (negated ? 'IN' : 'NOT IN')) findings.push({ rule: 'notIn' });
  if (comparison && operator?.endsWith('LIKE')) findings.push(...wildcardIn(script, comparison.right));
  if (wrapsColumn(script, span, isColumn)) findings.push({ rule: 'functionOnColumn' });
  if (isPerRow && script.tokens.slice(span.from, span.to).some(({ key }) => key === 'SELECT'))
    findings.push({ rule: 'subquery' });
  return findings;
}

export interface Judge {
  /** Whether the name at a token is a column of one of the statement's tables. */
  readonly isColumn: (at: number) => boolean;
  readonly excuses: Excuses;
  /** The condition is a WHERE that is tested on the rows of a table. */
  readonly isPerRow: boolean;
}

export function lintCondition(script: Script, condition: Condition, judge: Judge, negated = false): Finding[] {
  const unexcused = (findings: Finding[]): Finding[] => findings.filter(({ rule }) => !judge.excuses(condition, rule));
  if (condition.type === 'predicate') return unexcused(lintPredicate(script, condition, negated, judge));
  if (condition.type === 'not') return lintCondition(script, condition.operand, judge, !negated);
  const inner = condition.operands.flatMap((operand) => lintCondition(script, operand, judge, negated));
  return condition.type === 'and' ? inner : [...unexcused([{ rule: 'or' }]), ...inner];
}
