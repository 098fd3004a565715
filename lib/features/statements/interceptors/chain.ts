import { currentFrame, during, enter } from '../../../context/frames';
import { DataGuardError } from '../../../support/data-guard.error';
import type { InterceptedQuery, QueryInterceptor, QueryOutcome } from './interceptors.api';
import { type Call, contextOf } from '../../../pipeline/call';
import { type Facts, tableNamesOf } from '../../../pipeline/facts';
import type { Result, SqlAndParameters } from '../../../pipeline/result';

export interface Chain {
  readonly interceptors: readonly QueryInterceptor[];
  readonly call: Call;
  readonly factsOf: (sql: string) => Facts;
  /** The built-in guards and the database. */
  readonly send: (statement: SqlAndParameters) => Promise<Result>;
}

/** An interceptor's own queries are guarded, but are not intercepted and take no page. */
const INSIDE = { insideInterceptor: true, pager: undefined, origin: undefined, builtWrite: undefined, lookup: false };

/** Puts a changed outcome back in the form in which the driver's `raw` has it. */
function resultFrom({ rows, affected }: QueryOutcome, original: Result | undefined): Result {
  if (!original || original.raw === original.records) return { raw: rows, records: rows, affected };
  const { raw, records } = original;
  if (!Array.isArray(raw)) return { raw, records: rows, affected };
  return { raw: raw[0] === records ? [rows, affected] : rows, records: rows, affected };
}

/** Runs the application's interceptors in order, outside every built-in guard. */
export async function intercept(
  { interceptors, call, factsOf, send }: Chain,
  statement: SqlAndParameters,
): Promise<Result> {
  const outside = currentFrame();
  const context = contextOf(call);
  let sent: Result | undefined;

  const step = async (position: number, { sql, parameters }: SqlAndParameters): Promise<QueryOutcome> => {
    if (position === interceptors.length) {
      sent = await enter(outside, () => send({ sql, parameters }));
      return { rows: sent.records ?? [], affected: sent.affected };
    }
    const facts = factsOf(sql);
    const query: InterceptedQuery = {
      sql,
      parameters: (parameters ?? []) as readonly unknown[],
      kind: facts.kind === 'transaction' ? 'other' : facts.kind,
      tables: tableNamesOf(facts),
      context,
    };
    const interceptor = interceptors[position];
    const outcome = await interceptor.intercept(query, (changed) =>
      step(position + 1, { sql: changed?.sql ?? sql, parameters: changed?.parameters ?? parameters }),
    );
    if (Array.isArray(outcome?.rows)) return outcome;
    throw new DataGuardError(
      'INVALID_OPTION',
      `${interceptor.constructor.name}.intercept() must return next()'s outcome, or { rows }.`,
    );
  };

  const outcome = await during(INSIDE, () => step(0, statement));
  return resultFrom(outcome, sent);
}
