import { nesting, oncePer, perScript, within } from './lookups';
import { holds, type Leaf } from './references';
import { branchesOf, innermost, joinsOf, leavesOf, soleSelect } from './sources';
import type { FromItem, Insert, Query, Script, Select, SelectItem, Write } from './structure';
import type { Span } from './token';

/** The ORDER BY and LIMIT of a query that is more than one SELECT. */
export interface Tail {
  readonly type: 'tail';
  readonly span: Span;
  readonly query: Query;
}

/** A part of the text in which names have their own meanings. */
export type Scope = Select | Write | Tail;

/** The tables of one scope that a name can mean. */
export interface Sight {
  readonly sure: readonly Leaf[];
  /** Some servers look past these, to the next scope. */
  readonly doubtful: readonly Leaf[];
}

const NOTHING: Sight = { sure: [], doubtful: [] };

export const leavesIn = oncePer((from: FromItem) => leavesOf(from));

/** A write's span begins with its WITH, whose bodies do not see its tables. */
const isOwn = (scope: Scope, at: number): boolean =>
  scope.type === 'select' || scope.type === 'tail' || at >= leavesIn(scope.from)[0].span.from;

const scopesIn = perScript(({ blocks, queries }) => {
  const tails = queries
    .filter((query) => !soleSelect(query) && query.termsEnd < query.span.to)
    .map((query): Tail => ({ type: 'tail', span: { from: query.termsEnd, to: query.span.to }, query }));
  return nesting<Scope>([...blocks, ...tails]);
});

/** From the innermost outwards. */
export const scopesAround = (script: Script, at: number): Scope[] =>
  scopesIn(script)(at).filter((scope) => isOwn(scope, at));

const queriesBySelect = perScript(({ queries }) => new Map(queries.map((query) => [soleSelect(query), query])));

/** The query whose ORDER BY is in the scope. */
export function queryOf(script: Script, scope: Scope): Query | undefined {
  return scope.type === 'tail' ? scope.query : scope.type === 'select' ? queriesBySelect(script).get(scope) : undefined;
}

/** The select list, or a write's RETURNING. */
export const itemsOf = perScript((script: Script) =>
  oncePer((scope: Scope): readonly SelectItem[] => {
    if (scope.type === 'select' || scope.type === 'tail') return scope.type === 'select' ? scope.items : [];
    const items = within(script.returning, scope.span, ({ value }) => value.from);
    return items.filter(({ value }) => isOwn(scope, value.from));
  }),
);

export const isInReturning = (script: Script, scope: Scope, at: number): boolean =>
  scope.type !== 'select' && at >= (itemsOf(script)(scope).at(0)?.value.from ?? Infinity);

export const isInUpdateBranch = ({ conflicts }: Insert, at: number): boolean =>
  conflicts.some(({ assignments, where }) => holds(assignments.span, at) || (where && holds(where, at)));

function sightInInsert(script: Script, insert: Insert, at: number): Sight {
  const { from, source, conflicts } = insert;
  if (isInReturning(script, insert, at)) return { sure: [from], doubtful: [] };
  if (!isInUpdateBranch(insert, at)) return NOTHING;
  // ON DUPLICATE KEY sees the tables of the SELECT too.
  const select = !conflicts[0].takesWhere && source.type === 'query' ? soleSelect(innermost(source)) : undefined;
  return { sure: [from, ...leavesOf(select?.from)], doubtful: [] };
}

function sightInFrom({ tokens }: Script, from: FromItem, at: number): Sight {
  const leaves = leavesIn(from);
  if (at >= leaves[0].span.from && at < endOf(from)) {
    const place = leaves.findIndex(({ span }) => holds(span, at));
    const own = leaves[place] as Leaf | undefined;
    if (own?.type === 'derived' && own.query && tokens[own.span.from].key !== 'LATERAL') return NOTHING;
    const isStored = (leaf: Leaf): boolean => leaf.type === 'table' && !leaf.isCte;
    if (own) return { sure: leaves.slice(0, place), doubtful: leaves.slice(place + 1).filter(isStored) };
    const join = joinsIn(from).find(({ on }) => on && holds(on, at));
    const joined = new Set(join && leavesIn(join));
    if (join) return { sure: [...joined], doubtful: leaves.filter((leaf) => !joined.has(leaf)) };
  }
  return { sure: leaves, doubtful: [] };
}

export const joinsIn = oncePer((from: FromItem) => joinsOf(from));

const endOf = oncePer((from: FromItem) =>
  joinsIn(from).reduce((last, { on }) => Math.max(last, on?.to ?? 0), (leavesIn(from).at(-1) as Leaf).span.to),
);

export function sightAt(script: Script, scope: Scope, at: number): Sight {
  if (scope.type === 'insert') return sightInInsert(script, scope, at);
  if (scope.type === 'tail') {
    const doubtful = branchesOf(scope.query).flatMap((each) => (each.type === 'select' ? leavesOf(each.from) : []));
    return { sure: [], doubtful };
  }
  if (scope.type !== 'select' && !script.dialect.postgresGrammar && isInReturning(script, scope, at))
    return { sure: scope.targets, doubtful: [] };
  return scope.from ? sightInFrom(script, scope.from, at) : NOTHING;
}
