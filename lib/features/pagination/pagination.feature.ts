import { callback, count, name, oneOf, text } from '../../options/field';
import { section } from '../../options/schema';
import type { Call } from '../../pipeline/call';
import type { Feature, Hooks, Next } from '../../pipeline/feature';
import { type Result, resultOf, type Row } from '../../pipeline/result';
import type { Statement } from '../../pipeline/statement';
import { openPager } from './pager';
import { errors, type PageShape } from './pagination.api';
import type { RunRaw } from './raw-offset';
import { pageRaw } from './raw-paging';

const options = {
  pagination: section('on', {
    defaultSize: count(20),
    maxSize: count(500),
    overflow: oneOf('empty', 'first', 'last'),
    pageNoParam: name('pageNo'),
    pageSizeParam: name('pageSize'),
    sortByParam: name('sortBy'),
    isAscParam: name('isAsc'),
    cursorParam: name('cursor'),
    cursorSecret: text(undefined, /^\S.{14,}\S$/, 'text of at least 16 characters'),
    shape: callback<PageShape>(),
  }),
};

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

async function paged(given: Statement, next: Next<Statement>): Promise<Result> {
  const { call, channel } = given;
  const statement = channel.normalise(given);
  if (!call.runner.facts(statement.sql, channel.dialect).isList) return next(statement);
  // The checks judge the caller's statement, not those derived from it.
  const checking = call.runner.prepare(statement);
  const { plan, planned } = checking instanceof Promise ? await checking : checking;
  const derived: Call = {
    ...planned.call,
    rules: { ...call.rules, skipLint: true, noDefaultLimit: true },
    purpose: { ...call.purpose, isPart: true },
  };
  const run: RunRaw = async ({ sql, parameters }) =>
    (await next({ sql, parameters, call: derived, channel })).records as Row[];
  const pager = openPager(call);
  const rows = pager && pageRaw(pager, planned, plan.catalog, run);
  if (!rows) return next(statement);
  pager.takenBy = call;
  const list = await rows;
  (pager.attempts ??= new Map()).set(list, pager.summary);
  return resultOf(list);
}

/** Entity reads are paged in the query builder. These are for raw reads, and for the statements that either derives. */
const hooks: Hooks = {
  statement: (statement, next) => (openPager(statement.call) ? paged(statement, next) : next(statement)),
  plan: {
    needsCatalog: true,
    actsUnguarded: true,
    planKey: ({ rules }) => (rules.pager ? 'P' : ''),
    plan: () => ({ addsParameters: true }),
  },
  isAskedFor: ({ call }) => call.rules.pager !== undefined,
};

export const pagination: Feature = { options, errors, hooks: (settings) => settings.pagination && hooks };
