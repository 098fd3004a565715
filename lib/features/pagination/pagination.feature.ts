import { RULES_FOR } from '../../context/context';
import { callback, count, name, oneOf, text } from '../../options/field';
import { section } from '../../options/schema';
import type { Call } from '../../pipeline/call';
import { type Feature, type Hooks, type Next, NOT_CACHED } from '../../pipeline/feature';
import { type Result, resultOf, type Row } from '../../pipeline/result';
import type { Statement } from '../../pipeline/statement';
import { documentPages } from './nest/openapi';
import { pageParameters } from './nest/page-parameters';
import { openPager, type Pager } from './pager';
import { errors, type PageShape } from './pagination.api';
import type { RunRaw } from './raw-offset';
import { pageRaw } from './raw-paging';
import { pagingHooks } from './typeorm/hooks';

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
    isDerived: true,
    rules: { ...call.rules, ...RULES_FOR.generated },
    purpose: { ...call.purpose, isPart: true },
  };
  const run: RunRaw = async ({ sql, parameters }) =>
    (await next({ sql, parameters, call: derived, channel })).records as Row[];
  const pager = openPager(call);
  const rows = pager && pageRaw(pager, planned, plan.catalog, run);
  if (!rows) return next(statement);
  pager.takenBy = call;
  const list = await rows;
  const attempts = (pager.attempts ??= new Map<unknown, Pager['summary']>()).set(list, pager.summary);
  // Of several pages, the one that is returned has the say, or else the last.
  call.onChosen = (chosen) => void (attempts.has(chosen) && (pager.summary = attempts.get(chosen)));
  return resultOf(list);
}

/** Entity reads are paged in the query builder. These are for raw reads, and for the statements that either derives. */
const hooks: Hooks = {
  statement: (statement, next) => (openPager(statement.call) ? paged(statement, next) : next(statement)),
  plan: {
    needsCatalog: true,
    actsUnguarded: true,
    planKey: ({ rules }) => (rules.pager ? 'P' : ''),
    mustRead: ({ rules }) => rules.pager !== undefined,
    plan: () => ({ addsParameters: true }),
  },
  // An identifier would give every page the rows of the first.
  resultKey: ({ rules }) => rules.pager && NOT_CACHED,
  isAskedFor: ({ call }) => call.rules.pager !== undefined,
};

const NO_PAGE = { pager: undefined };

export const pagination: Feature = {
  options,
  errors,
  rulesFor: { unguarded: NO_PAGE, callback: NO_PAGE, helper: NO_PAGE },
  hooks: ({ pagination: section }) => ({ ...(section && hooks), request: pageParameters(section) }),
  typeorm: pagingHooks,
  nest: () => ({ start: ({ runtime, handlers }) => documentPages(handlers, runtime.settings.pagination) }),
};
