import type { Sql } from '../../pipeline/guard';
import { joinParts } from '../../sql/edits';

/** A condition, in which NULL counts as false, or its outcome where that is known. */
export type Truth = Sql | boolean;

/** SQLite counts each operand of a chain towards the depth of an expression, which it limits to 1,000. */
const CHAIN = 32;

function chained(operands: readonly Sql[], operator: string): Sql {
  if (operands.length === 1) return operands[0];
  if (operands.length <= CHAIN) return ['(', { parts: joinParts(operands, operator) }, ')'];
  const groups = Array.from({ length: Math.ceil(operands.length / CHAIN) }, (_, at) =>
    operands.slice(at * CHAIN, (at + 1) * CHAIN),
  );
  return chained(
    groups.map((group) => chained(group, operator)),
    operator,
  );
}

function combined(truths: readonly Truth[], deciding: boolean, operator: string): Truth {
  if (truths.includes(deciding)) return deciding;
  const open = truths.filter((each) => typeof each !== 'boolean');
  return open.length > 0 ? chained(open, operator) : !deciding;
}

export const and = (truths: readonly Truth[]): Truth => combined(truths, false, ' AND ');

export const or = (truths: readonly Truth[]): Truth => combined(truths, true, ' OR ');

export function not(truth: Truth): Truth {
  if (typeof truth === 'boolean') return !truth;
  // In this form the database can make an anti-join of it.
  return truth[0] === 'EXISTS (' && truth.at(-1) === ')' ? ['NOT ', ...truth] : ['((', ...truth, ') IS NOT TRUE)'];
}

export const sqlOf = (truth: Truth): Sql => (typeof truth === 'boolean' ? [truth ? '1 = 1' : '1 = 0'] : truth);
