import { isDeepStrictEqual } from 'node:util';
import type { Column } from '../../catalog/table';
import type { Binding, Sql, Value } from '../../pipeline/guard';
import type { Property } from '../../pipeline/model';
import type { Dialect } from '../../sql/dialect';
import { columnInList } from '../row-filter/in-list';
import { and, or, type Truth } from '../row-filter/logic';
import { badRule, Mistaken, type Test } from './rule-set';
import { type Loaded, loadedFor } from './rule-sets';
import { type Kind, kindOf } from './value-kinds';

const SIGNS = { $eq: '=', $lt: '<', $lte: '<=', $gt: '>', $gte: '>=' };

/** One way to compare: the text around the column, and what becomes of a value. */
interface Form {
  readonly around?: readonly [before: string, after: string];
  readonly convert?: (value: unknown) => unknown;
  /** What the value is cast to, where nothing else would tell the database. */
  readonly type?: string;
}

const AS_IT_IS: Form = {};

/** A test holds where all of these do. Text is compared as JavaScript does, and for its index also as the column does. */
function formsOf({ name }: Kind, column: Column, isEquality: boolean, dialect: Dialect): Form[] {
  const { verbatim, bytewise, explicitCasts, hasAffinities, timeAsText } = dialect;
  const exact: Form = { around: verbatim, convert: bytewise && ((value) => Buffer.from(value as string)) };
  const isExact =
    !bytewise &&
    /^(text|character varying|varchar(\(\d+\))?)$/i.test(column.type) &&
    /^$|\."default"$/.test(column.collation ?? '');
  if (name === 'label' || (name === 'text' && !isEquality)) return [exact];
  if (name === 'text') return isExact ? [AS_IT_IS] : [AS_IT_IS, exact];
  if (name === 'boolean') return [explicitCasts ? { convert: Boolean } : { around: ['(', ' <> 0)'] }];
  if (name === 'time') return [{ around: timeAsText }];
  if (name === 'number' && hasAffinities) return [{ convert: Number }];
  return [name === 'integer' && hasAffinities ? { type: 'INTEGER' } : AS_IT_IS];
}

/** Compares one column with a rule's value. `rule` names that in errors. */
export class Comparison {
  private readonly kind: Kind;
  private readonly forms: readonly (readonly [Form, Value])[];

  constructor(
    private readonly test: Test,
    private readonly column: Column,
    private readonly property: Property,
    private readonly dialect: Dialect,
    private readonly rule: string,
  ) {
    const kind = kindOf(column, property);
    if (!kind) throw new Mistaken(`has a condition on "${test.path}", whose type cannot be compared`);
    if (kind.name === 'boolean' && !this.isEquality)
      throw new Mistaken(`has ${test.operator} on "${test.path}", which has no order`);
    this.kind = kind;
    const forms = test.value === undefined ? [] : formsOf(kind, column, this.isEquality, dialect);
    this.forms = forms.map((form) => [form, this.valueIn(form)]);
  }

  get isEquality(): boolean {
    return this.test.operator === '$eq' || this.test.operator === '$in';
  }

  /** Without the negation, which lies around any relations on the way. */
  of(operand: Sql): Truth {
    const { test, dialect, column } = this;
    const matches = this.forms.map(([{ around: [before, after] = ['', ''], type }, value]): Sql => {
      const left = [before, ...operand, after];
      if (test.operator === '$in') return columnInList(dialect, column, left, value as Value<unknown[]>);
      const right: Sql = type ? ['CAST(', { bind: value }, ` AS ${type})`] : [{ bind: value }];
      return [...left, ` ${SIGNS[test.operator as keyof typeof SIGNS]} `, ...right];
    });
    return or([test.takesNull === true && [...operand, ' IS NULL'], matches.length > 0 && and(matches)]);
  }

  private valueIn({ convert = (value) => value }: Form): Value {
    const value: Value = (binding) => {
      const { set, typed } = loadedFor(binding.call) as Loaded;
      const given = set.values[this.test.value as number];
      if (this.test.operator !== '$in') return convert(this.typed(given, binding));
      if (!typed.has(value))
        typed.set(
          value,
          (given as unknown[]).map((each) => convert(this.typed(each, binding))),
        );
      return typed.get(value);
    };
    return value;
  }

  private typed(given: unknown, { call }: Binding): unknown {
    const { property, kind, test, rule } = this;
    const stored = property.transform ? property.transform(given) : given;
    if (property.transform && !isDeepStrictEqual(stored, property.transform(given))) {
      const problem = `compares "${test.path}", whose transformer stores one value in several ways`;
      throw badRule(rule, { code: 'INVALID_OPTION', problem });
    }
    const typed = kind.convert(stored, this.column, call);
    if (typed !== undefined) return typed;
    const type = given === null ? 'null' : Array.isArray(given) ? 'a list' : `a value of type ${typeof given}`;
    throw badRule(rule, {
      code: 'PRINCIPAL_INVALID',
      problem: `compares "${test.path}" with ${type}, and it takes ${kind.takes}`,
    });
  }
}
