import { isDate } from 'node:util/types';
import { describeTarget, type TableTarget } from '../../context/table-target';
import { isTarget } from '../../options/field';
import { DataGuardError } from '../../support/data-guard.error';
import type { Action } from '../row-filter/access';

export const MAX_RULES = 1000;
/** In all rules together. */
export const MAX_TESTS = 5000;
/** Of the properties in a path, with those of each `$elemMatch` around it. */
export const MAX_DEPTH = 6;
export const MAX_LIST = 100_000;
const MAX_FIELDS = 2000;

export type Operator = '$eq' | '$in' | '$lt' | '$lte' | '$gt' | '$gte' | '$elemMatch';

/** One operator on one property. */
export interface Test {
  readonly path: string;
  readonly operator: Operator;
  /** It is `$ne` or `$nin`. */
  readonly isNegated?: boolean;
  /** Its value is null, or its list has that. */
  readonly takesNull?: boolean;
  /** The place of its value, or of its list without null. */
  readonly value?: number;
  readonly within?: readonly Test[];
}

export interface Mistake {
  readonly code: 'INVALID_OPTION' | 'PRINCIPAL_INVALID';
  readonly problem: string;
}

/** A rule without its values. */
export interface Rule {
  /** Its place among those that were given. */
  readonly at: number;
  readonly actions: readonly Action[];
  /** Places in `Shape.subjects`. */
  readonly subjects: readonly number[];
  readonly isInverted: boolean;
  /** The place of its reason among the values. */
  readonly reason?: number;
  readonly tests: readonly Test[];
  /** Missing where it is about the whole row. */
  readonly fields?: readonly string[];
  /** It counts only on a table that the rule holds for. */
  readonly mistake?: Mistake;
}

/** All that decides the SQL. */
export interface Shape {
  readonly rules: readonly Rule[];
  readonly subjects: readonly TableTarget[];
}

export const ACTIONS: readonly Action[] = ['read', 'create', 'update', 'delete'];

export function describeRule(
  { at, isInverted, actions, subjects }: Pick<Rule, 'at' | 'isInverted' | 'actions' | 'subjects'>,
  shape: Shape,
): string {
  const [action, names] = [
    actions.length === ACTIONS.length ? 'manage' : actions.join('/'),
    subjects.map((each) => describeTarget(shape.subjects[each])),
  ];
  return `rules[${at}] (${isInverted ? 'cannot' : 'can'} ${action} ${names.join('/')})`;
}

export const badRule = (rule: string, { code, problem }: Mistake): DataGuardError =>
  new DataGuardError(code, `In what permissions.for gave, ${rule} ${problem}.`);

/** Thrown on the way to the rule that it is about. */
export class Mistaken extends Error implements Mistake {
  constructor(
    readonly problem: string,
    readonly code: Mistake['code'] = 'INVALID_OPTION',
  ) {
    super(problem);
  }
}

type Given = Readonly<Record<string, unknown>>;

interface Ability {
  readonly rules: readonly unknown[];
  possibleRulesFor?(action: string, subject: unknown): readonly { priority: number }[];
}

const OPERATORS = new Map<string, Pick<Test, 'operator' | 'isNegated'>>([
  ...(['$eq', '$in', '$lt', '$lte', '$gt', '$gte', '$elemMatch'] as const).map(
    (operator) => [operator, { operator }] as const,
  ),
  ['$ne', { operator: '$eq', isNegated: true }],
  ['$nin', { operator: '$in', isNegated: true }],
]);

/** Each would leave a rule wider than it was meant. */
const MISSPELT = Object.entries({ condition: 'conditions', where: 'conditions', invert: 'inverted', field: 'fields' });

const listOf = (value: unknown): readonly unknown[] => (Array.isArray(value) ? value : [value]);

/** An object literal, also one from another realm, as in Jest. */
function isPlain(value: unknown): value is Given {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

const kept = (value: unknown): unknown => (isDate(value) ? new Date(value) : value);

const refuse = (problem: string): never => {
  throw new DataGuardError('INVALID_OPTION', `permissions.for gave ${problem}.`);
};

function fieldsOf(given: unknown): string[] | undefined {
  if (given === undefined) return undefined;
  const fields = listOf(given);
  if (
    fields.length === 0 ||
    fields.length > MAX_FIELDS ||
    fields.some((field) => typeof field !== 'string' || field === '')
  )
    throw new Mistaken(`must have from 1 to ${MAX_FIELDS} names as its fields`);
  return [...(fields as string[])];
}

/** An ability knows its aliases, such as `modify` for `update` and `delete`, which its raw rules do not show. */
function actionsByAbility(ability: Required<Ability>): (subject: unknown, at: number) => Action[] {
  const known = new Map<unknown, Set<number>[]>();
  return (subject, at) => {
    const places =
      known.get(subject) ??
      ACTIONS.map(
        (action) =>
          new Set(ability.possibleRulesFor(action, subject).map(({ priority }) => ability.rules.length - 1 - priority)),
      );
    known.set(subject, places);
    return ACTIONS.filter((_action, index) => places[index].has(at));
  };
}

/** What one principal may do: a shape that others may share, and its own values. */
export class RuleSet {
  readonly shape: Shape;
  readonly values: unknown[] = [];
  private readonly subjects: TableTarget[] = [];
  private count = 0;

  constructor(answer: unknown) {
    const ability = (Array.isArray(answer) ? { rules: answer } : answer) as Ability | undefined;
    const given = Array.isArray(ability?.rules)
      ? (ability.rules as unknown[])
      : refuse('neither a list of rules nor an ability');
    if (given.length > MAX_RULES)
      refuse(`more than ${MAX_RULES} rules. Merge those that differ only in a value, with $in`);
    const byAbility = ability?.possibleRulesFor && actionsByAbility(ability as Required<Ability>);
    const rules: Rule[] = [];
    for (let at = 0; at < given.length; at++) {
      const rule = this.ruleOf(given[at] as Given | undefined, at, byAbility);
      if (rule) rules.push(rule);
    }
    this.shape = { rules, subjects: this.subjects };
  }

  private ruleOf(
    given: Given | undefined,
    at: number,
    byAbility?: ReturnType<typeof actionsByAbility>,
  ): Rule | undefined {
    const fail = (problem: string): never => {
      throw badRule(`rules[${at}]`, { code: 'INVALID_OPTION', problem });
    };
    const [named, targets] = [listOf(given?.action), listOf(given?.subject)];
    if (!given || named.some((action) => typeof action !== 'string')) return fail('is no object with an action');
    const isAsked = byAbility && (typeof targets[0] === 'string' || typeof targets[0] === 'function');
    const actions = isAsked
      ? byAbility(targets[0], at)
      : ACTIONS.filter((action) => named.includes(action) || named.includes('manage'));
    if (actions.length === 0) return undefined;
    if (!targets.every(isTarget))
      fail('has no entity or name as its subject (an undefined entity points to an import cycle)');
    const { inverted = false, reason } = given;
    if (![true, false, null, 0, 1].includes(inverted as boolean)) fail('must have true or false as "inverted"');
    const rule = {
      at,
      actions,
      subjects: targets.map((target) => this.placeOf(target as TableTarget)),
      isInverted: Boolean(inverted),
      reason: inverted && typeof reason === 'string' ? this.values.push(reason) - 1 : undefined,
      tests: [] as Test[],
      fields: undefined as Rule['fields'],
      mistake: undefined as Mistake | undefined,
    };
    try {
      rule.tests = this.conditionsOf(given);
      rule.fields = fieldsOf(given.fields ?? undefined);
    } catch (error) {
      if (!(error instanceof Mistaken)) throw error;
      rule.mistake = { code: error.code, problem: error.problem };
    }
    return rule;
  }

  private placeOf(subject: TableTarget): number {
    const at = this.subjects.indexOf(subject);
    return at < 0 ? this.subjects.push(subject) - 1 : at;
  }

  private conditionsOf(rule: Given): Test[] {
    for (const [wrong, right] of MISSPELT)
      if (wrong in rule) throw new Mistaken(`has "${wrong}". Did you mean "${right}"`);
    return this.testsOf(rule.conditions ?? {}, 0);
  }

  private testsOf(conditions: unknown, outerDepth: number): Test[] {
    if (!isPlain(conditions)) throw new Mistaken('must have a plain object as its conditions');
    const tests: Test[] = [];
    for (const path of Object.keys(conditions)) {
      if (path.startsWith('$'))
        throw new Mistaken(
          `has the operator "${path}" in the place of a property. For alternatives, write several rules`,
        );
      const [given, depth] = [conditions[path], outerDepth + (path.includes('.') ? path.split('.').length : 1)];
      if (depth > MAX_DEPTH) throw new Mistaken(`goes more than ${MAX_DEPTH} properties deep at "${path}"`);
      if (!isPlain(given)) tests.push(this.testOf(path, '$eq', given, depth));
      else if (Object.keys(given).length === 0) throw new Mistaken(`has an empty object for "${path}"`);
      else for (const name of Object.keys(given)) tests.push(this.testOf(path, name, given[name], depth));
    }
    return tests;
  }

  private testOf(path: string, name: string, value: unknown, depth: number): Test {
    if (++this.count > MAX_TESTS)
      refuse(`more than ${MAX_TESTS} comparisons. Merge those that differ only in a value, with $in`);
    const { operator, isNegated } = OPERATORS.get(name) ?? {};
    if (!operator) {
      const remedy = name.startsWith('$') ? `It takes ${[...OPERATORS.keys()].join(' ')}` : `Write "${path}.${name}"`;
      throw new Mistaken(`has the unknown operator "${name}" on "${path}". ${remedy}`);
    }
    if (value === undefined || (Array.isArray(value) && value.includes(undefined)))
      throw new Mistaken(`compares "${path}" with undefined`, 'PRINCIPAL_INVALID');
    if (operator === '$elemMatch') return { path, operator, within: this.testsOf(value, depth) };
    if (operator === '$eq' && value === null) return { path, operator, isNegated, takesNull: true };
    if (operator !== '$in') return { path, operator, isNegated, value: this.values.push(kept(value)) - 1 };
    if (!Array.isArray(value)) throw new Mistaken(`must have a list after ${name} on "${path}"`, 'PRINCIPAL_INVALID');
    if (value.length > MAX_LIST) throw new Mistaken(`has more than ${MAX_LIST} values after ${name} on "${path}"`);
    const list = value.filter((each) => each !== null).map(kept);
    return { path, operator, isNegated, takesNull: list.length < value.length, value: this.values.push(list) - 1 };
  }
}
