import { conditionOf } from '../../sql/condition';
import type { FromItem } from '../../sql/structure';
import type { BlockTables } from './block-tables';
import { type Clause, conjunctsOf, type Reading } from './clauses';

export interface PushedDown {
  readonly reading: Reading;
  /** What the database may use to find the table's rows. */
  readonly clauses: readonly Clause[];
  /** How many outer joins keep the other side's rows without one of this table. It is read after that side. */
  readonly depth: number;
}

/** Whether the clause fails where an outer join has found no row of these tables, which makes it an inner one. */
function needsRowOf(readings: readonly Reading[], clause: Clause): boolean {
  if (clause.type === 'test') return !clause.takesNull && clause.uses.some(({ reading }) => readings.includes(reading));
  return clause.parts[clause.type === 'and' ? 'some' : 'every']((part) => needsRowOf(readings, part));
}

/** Hands WHERE and each ON down to the tables that they can narrow. */
export function pushDownConditions(tables: BlockTables): PushedDown[] {
  const visit = (source: FromItem, clauses: readonly Clause[], depth: number): PushedDown[] => {
    if (source.type === 'bracketed') return visit(source.inner, clauses, depth);
    if (source.type !== 'join') return tables.in(source).map((reading) => ({ reading, clauses, depth }));
    const { left, right, side } = source;
    const own = conjunctsOf(tables.conditionOf(source));
    const mayLack = (part: FromItem, by: typeof side): boolean => {
      const readings = tables.in(part);
      return (side === by || side === 'full') && !clauses.some((clause) => needsRowOf(readings, clause));
    };
    const [lacksLeft, lacksRight] = [mayLack(left, 'right'), mayLack(right, 'left')];
    const down = (part: FromItem, isOptional: boolean, isKept: boolean): PushedDown[] =>
      visit(part, [...(isOptional ? [] : clauses), ...(isKept ? [] : own)], depth + Number(isOptional && !isKept));
    return [...down(left, lacksLeft, lacksRight), ...down(right, lacksRight, lacksLeft)];
  };
  const { from, where } = tables.block;
  return from ? visit(from, where ? conjunctsOf(tables.clauseOf(conditionOf(tables.input.script, where))) : [], 0) : [];
}
