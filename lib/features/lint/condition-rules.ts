import { callsIn } from '../../sql/aggregates';
import { type Condition, conditionOf, type Predicate } from '../../sql/condition';
import { oncePer } from '../../sql/lookups';
import { operandOf, parameterValue } from '../../sql/operands';
import { joinsOf, leavesOf, soleSelect } from '../../sql/sources';
import type { FromItem, Script } from '../../sql/structure';
import { only, type Span } from '../../sql/token';
import type { BlockTables } from './block-tables';
import type { Reading } from './clauses';
import type { Finding, LintRule } from './findings';
import { isIdList, isTreeTest } from './orm-sql';
import { TableIndexes } from './table-indexes';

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
      else if (tokens[at + 1].key !== '(' && isColumn(at)) return true;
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
  const first = operandOf(script, only(at));
  if (first.type === 'parameter') {
    return [
      { rule: 'leadingWildcard', when: (parameters) => STARTS_WILD.test(String(parameterValue(parameters, first))) },
    ];
  }
  const isWild = tokens[at].type === 'string' && STARTS_WILD.test(script.sql[tokens[at].start + 1]);
  return isWild ? [{ rule: 'leadingWildcard' }] : [];
}

/** Tells what breaks a rule only by its looks: TypeORM has written it, or an index is made for it. */
function exemptionsIn(tables: BlockTables): (condition: Condition, rule: LintRule) => boolean {
  const { input } = tables;
  const indexesOf = oncePer((reading: Reading) => new TableIndexes(input, reading));
  return (condition, rule) => {
    const clause = tables.clauseOf(condition);
    if (clause.type !== 'test') return isIdList(clause);
    if (isTreeTest(clause)) return true;
    if (rule !== 'functionOnColumn' && rule !== 'leadingWildcard') return false;
    const { call, uses, comparisons } = clause;
    const isBare = uses.length === 1 && comparisons.some(({ column }) => column !== undefined);
    if (rule === 'functionOnColumn' && (call === 'MATCH' || isBare)) return true;
    return [...new Set(uses.map(({ reading }) => reading))].some((reading) => indexesOf(reading).isMadeFor(clause));
  };
}

/** As the `(SELECT 1)` that TypeORM's `exists()` selects from. */
const isOneRow = (from: FromItem | undefined): boolean =>
  leavesOf(from).every((leaf) => {
    const select = leaf.type === 'derived' && leaf.query && soleSelect(leaf.query);
    return select && !select.from;
  });

/** Lints WHERE and each ON. `isColumn` tells whether the name at a token is a column of one of the statement's tables. */
export function lintConditions(tables: BlockTables, isColumn: (at: number) => boolean): Finding[] {
  const { script } = tables.input;
  const { from, where } = tables.block;
  const isExempt = exemptionsIn(tables);

  const lintPredicate = ({ span, comparison }: Predicate, isPerRow: boolean, negated: boolean): Finding[] => {
    const findings: Finding[] = [];
    const operator = comparison?.operator;
    if (operator === (negated ? '=' : '<>')) findings.push({ rule: 'notEqual' });
    if (operator === (negated ? 'IN' : 'NOT IN')) findings.push({ rule: 'notIn' });
    if (comparison && operator?.endsWith('LIKE')) findings.push(...wildcardIn(script, comparison.right));
    if (wrapsColumn(script, span, isColumn)) findings.push({ rule: 'functionOnColumn' });
    if (isPerRow && script.tokens.slice(span.from, span.to).some(({ key }) => key === 'SELECT'))
      findings.push({ rule: 'subquery' });
    return findings;
  };
  const lint = (condition: Condition, isPerRow: boolean, negated: boolean): Finding[] => {
    const unlessExempt = (findings: Finding[]): Finding[] => findings.filter(({ rule }) => !isExempt(condition, rule));
    if (condition.type === 'predicate') return unlessExempt(lintPredicate(condition, isPerRow, negated));
    if (condition.type === 'not') return lint(condition.operand, isPerRow, !negated);
    const inner = condition.operands.flatMap((operand) => lint(operand, isPerRow, negated));
    return condition.type === 'and' ? inner : [...unlessExempt([{ rule: 'or' }]), ...inner];
  };
  return [where, ...joinsOf(from).map(({ on }) => on)].flatMap((span) =>
    span ? lint(conditionOf(script, span), span === where && !isOneRow(from), false) : [],
  );
}
