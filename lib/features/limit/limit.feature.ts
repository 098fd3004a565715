import { uniqueKeysOf } from '../../catalog/table';
import { count, names, oneOf } from '../../options/field';
import { section } from '../../options/schema';
import { tableNamesOf } from '../../pipeline/facts';
import type { Around, Feature } from '../../pipeline/feature';
import type { Guard, PlanInput, Value } from '../../pipeline/guard';
import { resultOf } from '../../pipeline/result';
import type { Sending } from '../../pipeline/statement';
import { isSingleRowAggregate } from '../../sql/aggregates';
import { Closes, Editor } from '../../sql/edits';
import { innermost, isOnly, soleSelect } from '../../sql/sources';
import type { Select } from '../../sql/structure';
import { isolationNamesOf } from '../row-filter/isolation-columns';
import { listsItsRows, literalsIn, valuesIn } from './bounded';
import { cutToLimit, defaultLimitOf, thresholdOf } from './cut';
import { errors } from './limit.api';
import { limitHooks } from './typeorm/entity-limit';

const options = {
  limit: section('on', { rows: count(1000), onExceed: oneOf('truncate', 'throw', 'warn'), allow: names() }),
};

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

/** `loosely` is by a unique key that may have several rows all the same, as a partial one has. */
function listingOf(
  { script, catalog, call }: PlanInput,
  select: Select,
  limit: number,
): 'exactly' | 'loosely' | undefined {
  const { from, where } = select;
  if (from?.type !== 'table' || from.isCte || !where) return undefined;
  // A list that is too short to overflow is no reason to read the catalog. A parameter may be a whole array.
  const tokens = script.tokens.slice(where.from, where.to);
  const isArray = (key: string): boolean =>
    key === 'ANY' || key === 'UNNEST' || (key === 'IN' && script.dialect.placeholders === 'client');
  if (tokens.length < limit && !tokens.some(({ key }) => isArray(key))) return undefined;
  const table = catalog.find(from.path);
  if (!table) return undefined;
  const isBy = (keys: string[][]): boolean =>
    listsItsRows(script, select, from, keys, isolationNamesOf(table, { call, catalog }, 'read'));
  if (isBy(uniqueKeysOf(table, isOnly(script, from)))) return 'exactly';
  return isBy(table.indexes.filter(({ unique }) => unique).map(({ columns }) => columns)) ? 'loosely' : undefined;
}

/** Limits raw reads. Entity reads are limited in the query builder, since a cut by rows would break collections. */
const guard: Guard = {
  planKey: (call) => (call.purpose.origin || thresholdOf(call) === undefined ? '' : 'L'),

  plan(input) {
    const { script, call } = input;
    const limit = thresholdOf(call) as number;
    const [statement, another] = script.statements;
    if (!statement?.query || another) return undefined;
    const query = innermost(statement.query);
    const select = soleSelect(query);
    // SQLite takes no LIMIT after VALUES, whose rows the caller has written out anyway.
    const endsInValues = query.terms[query.terms.length - 1].type === 'values' && script.dialect.joins === 'flat';
    const [first] = query.terms;
    const isLimitedInside = query.terms.length === 1 && first.type === 'query' && innermost(first).window?.limits;
    if (query.window?.limits || isLimitedInside || endsInValues || (select && isSingleRowAggregate(script, select))) {
      return undefined;
    }
    const listing = select && listingOf(input, select, limit);
    if (listing) return listing === 'exactly' ? undefined : { acted: ['limit'], limit, listed: literalsIn(script) };
    if (defaultLimitOf(call) === undefined) return { acted: ['limit'], limit };
    const editor = new Editor<Value>(script);
    if (query.window) editor.close(query.window.span.to, Closes.limit, ` FETCH FIRST ${limit + 1} ROWS ONLY`);
    else editor.close(query.orderBy?.span.to ?? query.termsEnd, Closes.limit, ` LIMIT ${limit + 1}`);
    return { acted: ['limit'], edits: editor.edits, limit };
  },
};

const cutting: Around<Sending> = (sending, next) => {
  const { limit: rows, listed, facts } = sending.plan;
  if (rows === undefined) return next(sending);
  const limit = listed === undefined ? rows : Math.max(rows, listed + valuesIn(sending.planned.parameters));
  return next(sending).then((result) =>
    result.records?.length > limit
      ? resultOf(cutToLimit(result.records, limit, sending.call, tableNamesOf(facts)))
      : result,
  );
};

export const limit: Feature = {
  options,
  errors,
  rulesFor: { helper: { noDefaultLimit: true } },
  observed: { option: 'limit', relax: ({ limit }) => ({ limit: limit && { ...limit, onExceed: 'warn' } }) },
  hooks: ({ limit }) =>
    limit && { plan: guard, send: cutting, resultKey: defaultLimitOf, traces: limit.allow.length > 0 ? ['list'] : [] },
  typeorm: limitHooks,
};
