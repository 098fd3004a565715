import type { Column, Table } from '../../catalog/table';
import type { ColumnRoles } from '../../pipeline/call';
import type { Condition, Predicate } from '../../sql/condition';
import { operandOf } from '../../sql/operands';
import { isKeyword, type Reference, referencesIn } from '../../sql/references';
import type { Script } from '../../sql/structure';
import { type Span, unbracket } from '../../sql/token';
import { normalFormOf } from './normal-form';
import { ordersRows, type Sides, sidesOf } from './sides';

/** One reading of a table. A table that is joined to itself has two. */
export interface Reading {
  readonly table: Table;
  readonly roles: ColumnRoles;
  readonly softDeletes: readonly string[];
}

export interface Use {
  readonly reading: Reading;
  readonly column: Pick<Column, 'name' | 'type'>;
}

/** Tells which column a name means, if it is one of the tables in question. */
export type Locate = (reference: Reference) => Use | undefined;

/** A column of one table, or an expression over its columns, compared with a value. */
export interface Comparison {
  readonly reading: Reading;
  readonly column?: string;
  readonly expression?: string;
  readonly operator: string;
  /** Its form. */
  readonly value: string;
  /** The tables that the value comes from. */
  readonly needs: readonly Reading[];
}

export interface Test {
  readonly type: 'test';
  readonly uses: readonly Use[];
  readonly comparisons: readonly Comparison[];
  /** The function that it is a call of, or `MATCH` for a full-text search. */
  readonly call?: string;
  /** It may hold where an outer join has found no row. */
  readonly takesNull?: boolean;
  /** It is TypeORM's `0=1`, for an empty list. */
  readonly isFalse?: boolean;
}

/** A condition as an index sees it, with each NOT moved into its tests. */
export type Clause = Test | { readonly type: 'and' | 'or'; readonly parts: readonly Clause[] };

export const testsIn = (clause: Clause): Test[] => (clause.type === 'test' ? [clause] : clause.parts.flatMap(testsIn));

export const conjunctsOf = (clause: Clause): Clause[] =>
  clause.type === 'and' ? clause.parts.flatMap(conjunctsOf) : [clause];

const PAIRS = [
  ['=', '<>'],
  ['<', '>='],
  ['>', '<='],
  ['IS', 'IS NOT'],
  ['IN', 'NOT IN'],
];
const OPPOSITES = new Map([...PAIRS, ...PAIRS.map((pair) => pair.toReversed())] as [string, string][]);
const HANDLES_NULL = new Set(['COALESCE', 'IFNULL', 'ISNULL', 'CASE', 'IF', 'DISTINCT', '<=>', 'SELECT']);

function testOf(script: Script, predicate: Predicate, locate: Locate, negated: boolean): Test {
  const { tokens } = script;
  const { span, comparison } = predicate;
  const usesIn = (part: Span): Use[] =>
    referencesIn(script, part).flatMap((reference) => (!isKeyword(script, reference) && locate(reference)) || []);

  const compare = ({ operator, subject: bracketed, value }: Sides): Comparison[] => {
    const subject = unbracket(tokens, bracketed);
    const uses = usesIn(subject);
    if (uses.length === 0 || uses.some(({ reading }) => reading !== uses[0].reading)) return [];
    const [{ reading, column }] = uses;
    // TypeORM casts jsonb to jsonb, and PostgreSQL varchar to text.
    const cast = tokens[subject.to - 2]?.key === '::' ? tokens[subject.to - 1].key.toLowerCase() : undefined;
    const isIdleCast = cast === column.type || (cast === 'text' && column.type === 'character varying');
    const isColumn = operandOf(script, isIdleCast ? { ...subject, to: subject.to - 2 } : subject).type === 'column';
    return [
      {
        reading,
        ...(isColumn ? { column: column.name } : { expression: normalFormOf(script, subject) }),
        operator: negated && value ? (OPPOSITES.get(operator) ?? `NOT ${operator}`) : operator,
        value: value ? normalFormOf(script, value) : negated ? '0' : '1',
        needs: value ? usesIn(value).map((use) => use.reading) : [],
      },
    ];
  };

  const keys = tokens.slice(span.from, span.to).map(({ key }) => key);
  const isCall = tokens[span.from].type === 'word' && keys[1] === '(' && tokens[span.from + 1].link === span.to - 1;
  return {
    type: 'test',
    uses: usesIn(span),
    comparisons: sidesOf(script, predicate).flatMap(compare),
    call: negated ? undefined : keys.includes('MATCH') ? 'MATCH' : isCall ? keys[0] : undefined,
    takesNull:
      (script.dialect.indexedRowComparison && ordersRows(script, predicate)) ||
      comparison?.operator === (negated ? 'IS NOT' : 'IS') ||
      keys.some((key) => HANDLES_NULL.has(key)),
    isFalse: !negated && keys.length === 3 && normalFormOf(script, span) === '0 = 1',
  };
}

export function clauseOf(script: Script, condition: Condition, locate: Locate, negated = false): Clause {
  if (condition.type === 'predicate') return testOf(script, condition, locate, negated);
  if (condition.type === 'not') return clauseOf(script, condition.operand, locate, !negated);
  const parts = condition.operands.map((operand) => clauseOf(script, operand, locate, negated));
  if (condition.type !== 'xor') return { type: (condition.type === 'and') === negated ? 'or' : 'and', parts };
  return { type: 'test', uses: parts.flatMap(testsIn).flatMap(({ uses }) => uses), comparisons: [] };
}
