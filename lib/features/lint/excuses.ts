import type { Condition } from '../../sql/condition';
import { oncePer } from '../../sql/lookups';
import type { BlockTables } from './block-tables';
import type { Reading } from './clauses';
import type { LintRule } from './findings';
import { isIdList, isTreeTest } from './orm-sql';
import { TableIndexes } from './table-indexes';

export type Excuses = (condition: Condition, rule: LintRule) => boolean;

/** Tells what breaks a rule only by its looks: TypeORM has written it, or an index is made for it. */
export function excusesIn(tables: BlockTables): Excuses {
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
