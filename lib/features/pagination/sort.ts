import type { Row } from '../../pipeline/result';
import { DataGuardError } from '../../support/data-guard.error';
import { badParameter } from './page-request';
import type { Pager } from './pager';
import type { PaginateOptions } from './pagination.api';

export interface Sort {
  /** Always text from the application's code or entities, never the client's. */
  readonly field: string;
  readonly descending: boolean;
}

/** One term of an ORDER BY. */
export interface SortKey {
  readonly sql: string;
  /** Its name in a cursor's checksum. */
  readonly label: string;
  readonly descending: boolean;
  readonly nulls?: 'NULLS FIRST' | 'NULLS LAST';
  readonly nullable: boolean;
  /** As the catalog has it, for a plain column. */
  readonly type?: string;
}

/** Stored cursors depend on this: the text after the last dot, without quotes. */
export const labelOf = (sql: string): string => sql.replace(/^.*\.|["`]/gm, '');

export function withoutColumns(row: Row, isAdded: (name: string) => boolean): Row {
  return Object.fromEntries(Object.entries(row).filter(([name]) => !isAdded(name)));
}

export function orderSql(keys: readonly SortKey[]): string {
  return keys
    .map(({ sql, descending, nulls }) => `${sql} ${descending ? 'DESC' : 'ASC'}${nulls ? ` ${nulls}` : ''}`)
    .join(', ');
}

export function sortableFields(sortable: NonNullable<PaginateOptions['sortable']>): Map<string, string> {
  return new Map(Array.isArray(sortable) ? sortable.map((field: string) => [field, field]) : Object.entries(sortable));
}

interface Term {
  readonly name: string;
  readonly isAsc?: boolean;
}

/** Reads `status,-amount`, and `amount:desc`. A field that is called just so comes first. */
function termsIn(text: string, fields: ReadonlyMap<string, string>): Term[] {
  return (fields.has(text) ? [text] : text.split(',')).map((part) => {
    const [whole, sign, name, way] = /^([-+]?)(.*?)(?::(asc|desc))?$/is.exec(part.trim()) as RegExpExecArray;
    if (fields.has(whole) || !(sign || way)) return { name: whole };
    return { name, isAsc: way ? way.toLowerCase() === 'asc' : sign === '+' };
  });
}

/** The client's sort, or else the default one. `fallback` is what may be sorted by when `sortable` is not given. */
export function sortOf(
  { request, options }: Pick<Pager, 'request' | 'options'>,
  fallback: readonly string[] = [],
): Sort[] {
  const fields = sortableFields(options.sortable ?? fallback);
  const asked = request.sortBy.flatMap((text) => termsIn(text, fields));
  if (asked.some(({ name }) => !fields.has(name))) {
    const expected =
      fields.size > 0 ? `one of ${[...fields.keys()].join(', ')}` : 'left out: this list has no sortable fields';
    throw badParameter(request.names.sortBy, expected);
  }
  const defaults = [options.defaultSort ?? []]
    .flat()
    .flatMap((each): Term[] =>
      typeof each === 'string' ? termsIn(each, fields) : [{ name: each.sortBy, isAsc: each.isAsc }],
    );
  const terms = asked.length > 0 ? asked : defaults;
  if (request.isAsc.length > 1 && request.isAsc.length !== terms.length)
    throw badParameter(request.names.isAsc, 'given once, or once for each field of the sort');
  const sorts = terms.map(({ name, isAsc }, at): Sort => {
    const requested = request.isAsc.at(request.isAsc.length > 1 ? at : 0);
    return {
      field: fields.get(name) ?? name,
      descending: (terms === asked ? (isAsc ?? requested) : (requested ?? isAsc)) === false,
    };
  });
  const seen = new Set<string>();
  return sorts.filter(({ field }) => !seen.has(field) && seen.add(field));
}

export function notPageable(problem: string, remedy: string): DataGuardError {
  return new DataGuardError('NOT_PAGEABLE', `The read cannot be paged: ${problem}. ${remedy}.`);
}

export const randomOrder = (): DataGuardError => notPageable('its order is random', 'Order it by its columns');

export const duplicateColumns = (): DataGuardError =>
  notPageable('two of its columns have one name', 'Give each an alias of its own');

export const noSuchColumn = (field: string): DataGuardError =>
  notPageable(`it has no column "${field}"`, 'Select it, or correct the sortable or key option');
