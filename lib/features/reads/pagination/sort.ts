import type { Row } from '../../../pipeline/result';
import { DataGuardError } from '../../../support/data-guard.error';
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
export const labelOf = (sql: string): string => sql.replace(/.*\.|["`]/g, '');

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

/** The client's sort, or else the default one. `fallback` is what may be sorted by when `sortable` is not given. */
export function sortOf(
  { request, options }: Pick<Pager, 'request' | 'options'>,
  fallback: readonly string[],
): Sort | undefined {
  const fields = sortableFields(options.sortable ?? fallback);
  if (request.sortBy !== undefined) {
    const field = fields.get(request.sortBy);
    if (field !== undefined) return { field, descending: request.isAsc === false };
    const expected =
      fields.size > 0 ? `one of ${[...fields.keys()].join(', ')}` : 'left out: this list has no sortable fields';
    throw badParameter(request.names.sortBy, expected);
  }
  if (options.defaultSort === undefined) return undefined;
  const { sortBy, isAsc } =
    typeof options.defaultSort === 'string' ? { sortBy: options.defaultSort, isAsc: true } : options.defaultSort;
  return { field: fields.get(sortBy) ?? sortBy, descending: (request.isAsc ?? isAsc) === false };
}

export function notPageable(problem: string, remedy: string): DataGuardError {
  return new DataGuardError('NOT_PAGEABLE', `The read cannot be paged: ${problem}. ${remedy}.`);
}
