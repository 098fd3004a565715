import type { Type } from '@nestjs/common';
import { RULES_FOR } from '../../context/context';
import { asApplication, currentFrame, enter } from '../../context/frames';
import { hasMethods, isFunction, listOf } from '../../options/field';
import { refused } from '../../pipeline/events';
import type { Around, Feature, Next } from '../../pipeline/feature';
import type { Result, SqlAndParameters } from '../../pipeline/result';
import type { Statement } from '../../pipeline/statement';
import { DataGuardError } from '../../support/data-guard.error';
import { contextOf } from '../guard-context';
import {
  errors,
  type InterceptedQuery,
  type InterceptorClass,
  type QueryInterceptor,
  type QueryOutcome,
} from './interceptors.api';
import { summaryOf } from './summary';

const options = {
  interceptors: listOf<InterceptorClass | QueryInterceptor>(
    'classes or objects with intercept()',
    (item) => isFunction(item) || hasMethods(item, 'intercept'),
  ),
};

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

declare module '../../context/context' {
  interface Rules {
    readonly insideInterceptor?: boolean;
  }
}

/** Puts a changed outcome back in the form in which the driver's `raw` has it. */
function resultFrom({ rows, affected }: QueryOutcome, original: Result | undefined): Result {
  if (!original || original.raw === original.records) return { raw: rows, records: rows, affected };
  const { raw, records } = original;
  if (!Array.isArray(raw)) return { raw, records: rows, affected };
  return { raw: raw[0] === records ? [rows, affected] : rows, records: rows, affected };
}

/** Runs the application's interceptors in order, outside every built-in guard. */
async function intercept(
  interceptors: readonly QueryInterceptor[],
  statement: Statement,
  next: Next<Statement>,
): Promise<Result> {
  const { call, channel } = statement;
  const { slot } = call;
  const outside = currentFrame();
  const context = contextOf(call);
  let sent: Result | undefined;

  const step = async (position: number, { sql, parameters }: SqlAndParameters): Promise<QueryOutcome> => {
    if (position === interceptors.length) {
      // An interceptor may answer without waiting for what it has sent on.
      const isHeld = slot?.hold();
      if (slot) slot.isPassable = false;
      try {
        sent = await enter(outside, () => next({ sql, parameters, call, channel }));
        if (slot) slot.isPassable = true;
        return { rows: sent.records ?? [], affected: sent.affected };
      } catch (error) {
        // Reported here, as an interceptor may catch it.
        return enter(outside, () => refused(call, error));
      } finally {
        if (isHeld) slot?.end();
      }
    }
    const summary = summaryOf({ sql, parameters, call, channel });
    const query: InterceptedQuery = {
      sql,
      parameters: (parameters ?? []) as readonly unknown[],
      ...(summary instanceof Promise ? await summary : summary),
      context,
    };
    const interceptor = interceptors[position];
    let affected: number | undefined;
    const outcome = await interceptor.intercept(query, async (changed) => {
      const inner = await step(position + 1, {
        sql: changed?.sql ?? sql,
        parameters: changed?.parameters ?? parameters,
      });
      affected = inner.affected;
      return inner;
    });
    if (Array.isArray(outcome?.rows))
      return outcome.affected === undefined && affected !== undefined
        ? { ...outcome, rows: outcome.rows, affected }
        : outcome;
    throw new DataGuardError(
      'INVALID_OPTION',
      `${interceptor.constructor.name}.intercept() must return next()'s outcome, or { rows }.`,
    );
  };

  // An interceptor's own queries are guarded, but are not intercepted.
  const rules = { ...RULES_FOR.callback, insideInterceptor: true };
  const outcome = await asApplication({ rules, purpose: { slot } }, () => step(0, statement));
  call.onChosen?.(outcome.rows);
  return resultFrom(outcome, sent);
}

/** The instance of each interceptor class. Nest fills this from its container. */
class InterceptorInstances extends Map<InterceptorClass, QueryInterceptor> {
  of(entry: InterceptorClass | QueryInterceptor): QueryInterceptor {
    if (typeof entry !== 'function') return entry;
    if (!this.has(entry) && entry.length > 0) {
      throw new DataGuardError(
        'NOT_READY',
        `Interceptor ${entry.name} has dependencies that have not been injected. List it in forRoot(), or pass an instance.`,
      );
    }
    if (!this.has(entry)) this.set(entry, new entry());
    return this.get(entry) as QueryInterceptor;
  }
}

export const interceptors: Feature = {
  options,
  errors,
  hooks({ interceptors: entries }, { keep }) {
    const statement: Around<Statement> = (given, next) => {
      const { unguarded, insideInterceptor } = given.call.rules;
      if (unguarded || insideInterceptor) return next(given);
      const instances = entries.map((entry) => keep(InterceptorInstances).of(entry));
      return intercept(instances, given, next);
    };
    return entries.length > 0 ? { statement, resultKey: ({ who }) => who.principal } : undefined;
  },
  nest: () => ({
    async init(application) {
      const { settings, keep } = application.runtime;
      for (const entry of settings.interceptors)
        if (typeof entry === 'function')
          keep(InterceptorInstances).set(entry, await application.instanceOf(entry as Type<QueryInterceptor>));
    },
  }),
};
