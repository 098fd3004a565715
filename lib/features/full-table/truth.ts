import { type Condition, conditionOf, type Predicate } from '../../sql/condition';
import { fold } from '../../sql/names';
import { nameAt, operandOf, type Parameters } from '../../sql/operands';
import { exposedName, joinsOf, leavesOf } from '../../sql/sources';
import type { Name, Script, FromItem, TableRef } from '../../sql/structure';
import { bracketedList, only, type Span, textOf, unbracket } from '../../sql/token';
import { type Constant, constantOf } from './constant';

/** True or false for every row alike, or undefined if it depends on the row. */
type Verdict = boolean | undefined;
export type Truth = Verdict | ((parameters: Parameters) => Verdict);

export function verdictOf(truth: Truth, parameters: Parameters): Verdict {
  return typeof truth === 'function' ? truth(parameters) : truth;
}

const BY_ORDER: Readonly<Record<string, (order: number) => boolean>> = {
  '=': (order) => order === 0,
  '<=>': (order) => order === 0,
  IS: (order) => order === 0,
  LIKE: (order) => order === 0,
  'IS NOT': (order) => order !== 0,
  '<>': (order) => order !== 0,
  '<': (order) => order < 0,
  '<=': (order) => order <= 0,
  '>': (order) => order > 0,
  '>=': (order) => order >= 0,
};
const OPPOSITES = new Map([
  ['=', '<>'],
  ['IS', 'IS NOT'],
  ['<', '>='],
  ['>', '<='],
  ['IN', 'NOT IN'],
  ['LIKE', 'NOT LIKE'],
]);

function compare(operator: string, a: unknown, b: unknown): Verdict {
  if (a === null || b === null) return /^IS|<=>/.test(operator) ? BY_ORDER[operator](a === b ? 0 : 1) : undefined;
  const asText = typeof a === 'string' && typeof b === 'string';
  const [x, y] = asText ? [a, b] : [Number(a), Number(b)];
  if (Number.isNaN(x) || Number.isNaN(y) || (operator === 'LIKE' && x !== y)) return undefined;
  return BY_ORDER[operator]?.(x === y ? 0 : x < y ? -1 : 1);
}

function negate(truth: Truth): Truth {
  if (typeof truth === 'function') return (parameters) => negate(truth(parameters)) as Verdict;
  return truth === undefined ? undefined : !truth;
}

/** OR when `decisive` is true, AND when it is false. */
export function connect(truths: readonly Truth[], decisive: boolean): Truth {
  if (truths.includes(decisive)) return decisive;
  if (truths.some((truth) => typeof truth === 'function')) {
    return (parameters) =>
      connect(
        truths.map((truth) => verdictOf(truth, parameters)),
        decisive,
      ) as Verdict;
  }
  return truths.includes(undefined) ? undefined : !decisive;
}

/** Judges whether a condition holds for every row. */
export class Judge {
  constructor(
    private readonly script: Script,
    private readonly from: FromItem,
    private readonly target: TableRef,
    /** A test of such a column for NULL does not count as a restriction. */
    private readonly isSoftDeleteColumn: (column: Name) => boolean,
  ) {}

  truthOf(span: Span): Truth {
    return this.condition(conditionOf(this.script, span), false);
  }

  private condition(condition: Condition, negated: boolean): Truth {
    if (condition.type === 'predicate') return this.predicate(condition, negated);
    if (condition.type === 'not') return negate(this.condition(condition.operand, !negated));
    if (condition.type === 'xor') return undefined;
    if (condition.type === 'or' && this.hasOpposites(condition.operands)) return true;
    const truths = condition.operands.map((operand) => this.condition(operand, negated));
    return connect(truths, condition.type === 'or');
  }

  /** `x IS NULL OR x IS NOT NULL`, `a = 1 OR a <> 1`. */
  private hasOpposites(operands: readonly Condition[]): boolean {
    const comparisons = operands.flatMap((operand) => (operand.type === 'predicate' ? (operand.comparison ?? []) : []));
    const keyOf = ({ left, right }: (typeof comparisons)[number], operator: string | undefined): string =>
      `${this.signature(left)} ${operator} ${this.signature(right)}`;
    const present = new Set(comparisons.map((comparison) => keyOf(comparison, comparison.operator)));
    return comparisons.some((comparison) => present.has(keyOf(comparison, OPPOSITES.get(comparison.operator))));
  }

  /** The names before a column's own, where they tell it from a column of the target. */
  private qualifiersOf(span: Span): string[] {
    const { script, target } = this;
    const { from, to } = unbracket(script.tokens, span);
    const folded = (name: Name): string => fold(name, script.dialect.tableCase);
    const names = [to - 5, to - 3].flatMap((at) => (at >= from && nameAt(script, at)) || []).map(folded);
    const own = folded(exposedName(target));
    const isTarget =
      names.at(-1) === own &&
      !this.mergesColumns &&
      !leavesOf(this.from).some(
        (leaf) => leaf !== target && leaf.type === 'table' && folded(exposedName(leaf)) === own,
      );
    return isTarget ? [] : names;
  }

  /** After USING, a bare name may be either table's column. */
  private get mergesColumns(): boolean {
    return joinsOf(this.from).some((join) => join.matchesByName);
  }

  private isSame(left: Span, right: Span): boolean {
    if (this.signature(left) === this.signature(right)) return true;
    const [a, b] = [operandOf(this.script, left), operandOf(this.script, right)];
    if (a.type !== 'column' || b.type !== 'column' || (a.qualifier && b.qualifier)) return false;
    // If a bare name could mean another table's column too, the database would refuse it.
    const { columnCase } = this.script.dialect;
    return fold(a.column, columnCase) === fold(b.column, columnCase) && !this.mergesColumns;
  }

  /** Equal for two spellings of one expression. */
  private signature(span: Span): string {
    const { script } = this;
    const operand = operandOf(script, span);
    if (operand.type === 'column') {
      const qualifiers = operand.qualifier && this.from !== this.target ? this.qualifiersOf(span) : [];
      return [...qualifiers, fold(operand.column, script.dialect.columnCase)].join('.');
    }
    return script.tokens
      .slice(span.from, span.to)
      .map(({ type, key, link }, at) =>
        type === 'parameter' ? `?${link}` : key || textOf(script, only(span.from + at)),
      )
      .join(' ');
  }

  private bare({ from, to }: Span): Truth {
    const { script } = this;
    const isExists = script.tokens[from].key === 'EXISTS' && to - from > 1;
    const constant = constantOf(script, { from: isExists ? from + 1 : from, to });
    if (!constant || isExists) return constant && true;
    return (parameters) => {
      const value = constant(parameters);
      return /^(t|true)$/i.test(String(value)) || compare('<>', value, 0);
    };
  }

  private membership(value: Constant | undefined, left: Span, list: Span): Truth {
    const items = bracketedList(this.script.tokens, list);
    if (!items) return undefined;
    if (!value) return items.length === 0 ? false : (items.length === 1 && this.isSame(items[0], left)) || undefined;
    return connect(
      items.map((item) => this.constants('=', value, constantOf(this.script, item))),
      true,
    );
  }

  private constants(operator: string, a: Constant | undefined, b: Constant | undefined): Truth {
    return a && b && ((parameters) => compare(operator, a(parameters), b(parameters)));
  }

  private predicate({ span, comparison }: Predicate, negated: boolean): Truth {
    if (span.to <= span.from) return undefined;
    if (!comparison) return this.bare(span);
    const { script } = this;
    const { operator, left, right } = comparison;
    const a = constantOf(script, left);
    if (operator === 'IN') return this.membership(a, left, right);
    if (operator === 'NOT IN') return negate(this.membership(a, left, right));
    if (operator === 'BETWEEN') {
      if (right.to - right.from !== 3) return undefined;
      const [low, high] = [right.from, right.to - 1].map((at) => constantOf(script, only(at)));
      return connect([this.constants('>=', a, low), this.constants('<=', a, high)], false);
    }
    const b = constantOf(script, right);
    if (b && operator.endsWith('LIKE') && !operator.startsWith('NOT')) {
      return (parameters) => /^%+$/.test(String(b(parameters))) || (a && compare('LIKE', a(parameters), b(parameters)));
    }
    if (a && b) return this.constants(operator, a, b);
    if (!a && !b) return this.isSame(left, right) ? BY_ORDER[operator]?.(0) : undefined;
    const subject = operandOf(script, left);
    const testsNull = operator.startsWith('IS') && script.tokens[right.from].key === 'NULL';
    // Whichever way round the test stands, it must count as letting every row through.
    return testsNull && subject.type === 'column' && this.isSoftDeleteColumn(subject.column) ? !negated : undefined;
  }
}
