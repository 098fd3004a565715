import { DataGuardError } from '../../support/data-guard.error';
import type { PageRequest } from './page-request';
import type { Offer } from './pager';
import type { PaginateOptions } from './pagination.api';
import { sortableFields, sortOf } from './sort';

const kindOf = ({ mode, count }: PaginateOptions): string =>
  mode === 'cursor' ? 'by cursor' : count === false ? 'without a total' : 'with a total';

const hasFixedKind = ({ isTyped, options }: Offer): boolean =>
  isTyped || options.mode !== undefined || options.count !== undefined;

/** The outer names that the inner list allows too, each with the field that the inner one has for it. */
function narrowed(outer: PaginateOptions['sortable'], inner: PaginateOptions['sortable']): PaginateOptions['sortable'] {
  if (!outer || !inner) return outer ?? inner;
  const allowed = sortableFields(inner);
  return Object.fromEntries(
    [...sortableFields(outer)].flatMap(([name, field]) => {
      const own = allowed.get(field) ?? ([...allowed.values()].includes(field) ? field : undefined);
      return own === undefined ? [] : [[name, own]];
    }),
  );
}

/** The default sort in fields, as the names of its own `sortable` may not outlast the narrowing. */
function defaultSortOf({ request, options }: Offer): PaginateOptions['defaultSort'] {
  if (!options.defaultSort) return undefined;
  const sorts = sortOf({ request: { ...request, sortBy: [], isAsc: [] }, options });
  return sorts.map(({ field, descending }) => ({ sortBy: field, isAsc: !descending }));
}

/** What a paged call offers its reads when its caller has asked for a page too. */
export function nestedIn(caller: Offer, own: Offer, name: string): Offer {
  const [outer, inner] = [caller.options, own.options];
  if (own.isTyped && hasFixedKind(caller) && kindOf(outer) !== kindOf(inner)) {
    throw new DataGuardError(
      'NOT_PAGEABLE',
      `${name} gives a page ${kindOf(inner)}, but its caller asks for one ${kindOf(outer)}. Give both the same mode and count.`,
    );
  }
  const { mode, count } = hasFixedKind(caller) ? outer : inner;
  const sortable = narrowed(outer.sortable, inner.sortable);
  const options: PaginateOptions = {
    ...inner,
    ...outer,
    mode,
    count,
    sortable,
    defaultSort: outer.defaultSort ? defaultSortOf(caller) : defaultSortOf(own),
    // These describe the read and the result, which the inner call knows best.
    entity: inner.entity,
    key: inner.key ?? outer.key,
    shape: inner.shape,
    ...(outer.maxSize && inner.maxSize && { maxSize: Math.min(outer.maxSize, inner.maxSize) }),
  };
  return { ...own, request: caller.request, options, isTyped: own.isTyped || caller.isTyped, caller };
}

const isFirst = ({ pageNo, cursor }: PageRequest): boolean => pageNo === 1 && cursor === undefined;

/** A handler may map its request's parameters as it likes. Only code has asked for exactly this. */
function isAnswer(made: PageRequest, { request, isTyped }: Offer): boolean {
  if (!isTyped) return isFirst(request) || !isFirst(made);
  const isOpen = (value: unknown): boolean => value === undefined || (Array.isArray(value) && value.length === 0);
  return (['pageNo', 'pageSize', 'sortBy', 'isAsc', 'cursor'] as const).every(
    (key) => isOpen(request[key]) || String(request[key]) === String(made[key]),
  );
}

/** For a page that an inner call has made by another query, and that is to be the answer to the caller's. */
export function checkPassedOn(made: PageRequest, offer: Offer, name: string): void {
  if (made === offer.request) return;
  if (offer.options.sortable) sortOf({ request: made, options: offer.options });
  if (isAnswer(made, offer)) return;
  throw new DataGuardError(
    'NOT_PAGEABLE',
    `${name} would return another page than it was asked for. Give the paged call inside it no query of its own, ` +
      'and name the entity if another list is read first.',
  );
}
