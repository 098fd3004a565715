import { assignmentsIn } from './column-references';
import { firstFrom, oncePer, perScript } from './lookups';
import { holds } from './references';
import { itemsOf, leavesIn, type Scope, scopesAround } from './scopes';
import type { Assignment, Script, SelectItem } from './structure';
import { inside, isOpening, skip, type Span, type Token } from './token';

/** What a statement does with the value at one place. */
export interface Role {
  /** A value is given back or written. Whatever picks, joins or orders rows is a comparison. */
  readonly kind: 'value' | 'grouping' | 'comparison';
  readonly scope?: Scope;
  readonly item?: SelectItem;
  readonly assignment?: Assignment;
}

const COMPARES = new Set(
  '= == <> != < > <= >= <=> ~ LIKE ILIKE GLOB REGEXP RLIKE SIMILAR MATCH IN IS ISNULL NOTNULL BETWEEN'.split(' '),
);
/** Each starts a new operand, and says whether that is compared. */
const STARTS = new Map([
  ...['CASE', 'WHEN', 'WHERE', 'ORDER', 'PARTITION'].map((key) => [key, true] as const),
  ...[',', 'THEN', 'ELSE', 'END'].map((key) => [key, false] as const),
]);

/** The parts of an expression that it compares or sorts by, in order. */
function comparedIn(tokens: readonly Token[], { from, to }: Span, into: Span[]): Span[] {
  let [start, known, isCompared] = [from, into.length, false];
  for (let at = from; at <= to; at = at < to ? skip(tokens, at) : at + 1) {
    const { key } = tokens[at];
    if (at < to && !STARTS.has(key)) {
      isCompared ||= COMPARES.has(key);
      if (isOpening(tokens[at]) && tokens[at + 1].key !== 'SELECT') comparedIn(tokens, inside(tokens, at), into);
      continue;
    }
    if (isCompared) into.splice(known, Infinity, { from: start, to: at });
    if (at < to && (key === 'ORDER' || key === 'PARTITION')) return (into.push({ from: at, to }), into);
    [start, known, isCompared] = [at + 1, into.length, STARTS.get(key) === true];
  }
  return into;
}

const comparedPartsOf = perScript(({ tokens }: Script) => oncePer((span: Span) => comparedIn(tokens, span, [])));

function holding<T>(items: readonly T[], at: number, spanOf: (item: T) => Span): T | undefined {
  const item = items[firstFrom(items, at + 1, (each) => spanOf(each).from) - 1] as T | undefined;
  return item && holds(spanOf(item), at) ? item : undefined;
}

/** The spans of a scope whose values go into its result, or into a table. */
const valuesOf = perScript((script: Script) =>
  oncePer((scope: Scope): (Pick<Role, 'item' | 'assignment'> & { span: Span })[] => {
    if (scope.type === 'tail') return [];
    const assignments = assignmentsIn(scope);
    // `(a, b) = (SELECT ..)` has no value for each column.
    const unsplit = assignments.flatMap(({ value, column }, at) => {
      const next = assignments.at(at + 1)?.column.at ?? endOfAssignments(scope, column.at);
      const start = script.tokens.slice(column.at, next).findIndex(({ key }) => key === '=');
      return value || start < 0 ? [] : { span: { from: column.at + start + 1, to: next } };
    });
    return [
      ...itemsOf(script)(scope).map((item) => ({ span: item.value, item })),
      ...(scope.from ? leavesIn(scope.from) : []).map(({ span }) => ({ span })),
      ...assignments.flatMap((assignment) => (assignment.value ? { span: assignment.value, assignment } : [])),
      ...unsplit,
      ...(scope.type === 'insert' && scope.source.type === 'query' ? [{ span: scope.source.span }] : []),
    ].sort((a, b) => a.span.from - b.span.from);
  }),
);

function endOfAssignments(scope: Scope, at: number): number {
  const lists = scope.type === 'update' ? [scope] : scope.type === 'insert' ? scope.conflicts : [];
  return lists.find(({ assignments }) => holds(assignments.span, at))?.assignments.span.to ?? at;
}

export function roleAt(script: Script, at: number): Role {
  const scope = scopesAround(script, at).at(0);
  if (!scope) return { kind: 'value' };
  const value = holding(valuesOf(script)(scope), at, ({ span }) => span);
  if (value) {
    const isCompared = holding(comparedPartsOf(script)(value.span), at, (span) => span);
    return { kind: isCompared ? 'comparison' : 'value', scope, item: value.item, assignment: value.assignment };
  }
  const isGrouping = scope.type === 'select' && holding(scope.groupBy ?? [], at, (span) => span);
  return { kind: isGrouping ? 'grouping' : 'comparison', scope };
}
