import { callsIn, listShapesRows } from './aggregates';
import type { Script, Select } from './structure';
import type { Span } from './token';

/** One item of an ORDER BY, or of MariaDB's GROUP BY, which sorts too. */
export interface OrderTerm {
  readonly value: Span;
  readonly descending: boolean;
  readonly nulls?: 'NULLS FIRST' | 'NULLS LAST';
  /** PostgreSQL's `USING operator`, which has no direction that can be told. */
  readonly hasOperator: boolean;
}

export function orderTermOf({ tokens }: Script, { from, to }: Span): OrderTerm {
  const hasNulls = to - from > 2 && tokens[to - 2].key === 'NULLS';
  const end = hasNulls ? to - 2 : to;
  const direction = end - from > 1 ? tokens[end - 1].key : '';
  return {
    value: { from, to: direction === 'ASC' || direction === 'DESC' ? end - 1 : end },
    descending: direction === 'DESC',
    nulls: hasNulls ? (`NULLS ${tokens[to - 1].key}` as OrderTerm['nulls']) : undefined,
    hasOperator: end - from > 2 && tokens[end - 2].key === 'USING',
  };
}

const VOLATILE = /^(RAND|RANDOM\w*|UUID\w*|GEN_RANDOM_UUID|NEXTVAL|CLOCK_TIMESTAMP|SYSDATE)$/;

/** Whether it gives a row another value each time. */
export function isVolatile(script: Script, span: Span): boolean {
  return callsIn(script, span).some((at) => VOLATILE.test(script.tokens[at].key));
}

/** Whether a row's value depends on which other rows there are. */
export function hasWindowCall({ tokens }: Script, { from, to }: Span): boolean {
  for (let at = from + 1; at < to; at++) if (tokens[at].key === 'OVER' && tokens[at - 1].key === ')') return true;
  return false;
}

/** Whether a further condition in its WHERE would drop some rows, and change nothing of the rest. */
export function isRowByRow(script: Script, select: Select): boolean {
  return !select.having && !listShapesRows(script, select) && !hasWindowCall(script, select.span);
}
