import { booleanFrom } from '../../../options/field';
import type { Section } from '../../../options/schema';
import { DataGuardError } from '../../../support/data-guard.error';
import type { PageQuery } from './pagination.api';

/** A validated `PageQuery`, with the names under which the client sent it. */
export interface PageRequest {
  readonly pageNo: number;
  readonly pageSize?: number;
  readonly sortBy?: string;
  readonly isAsc?: boolean;
  readonly cursor?: string;
  readonly names: Readonly<Record<keyof PageQuery, string>>;
}

type Names = PageRequest['names'];

export const PLAIN_NAMES: Names = {
  pageNo: 'pageNo',
  pageSize: 'pageSize',
  sortBy: 'sortBy',
  isAsc: 'isAsc',
  cursor: 'cursor',
};

export function parameterNames(settings: Section<'pagination'>): Names {
  const { pageNoParam, pageSizeParam, sortByParam, isAscParam, cursorParam } = settings;
  return { pageNo: pageNoParam, pageSize: pageSizeParam, sortBy: sortByParam, isAsc: isAscParam, cursor: cursorParam };
}

/** The client's text is never repeated in the message. */
export function badParameter(name: string, expected: string): DataGuardError {
  return new DataGuardError('INVALID_PAGE_QUERY', `Parameter "${name}" must be ${expected}.`);
}

export function readPageRequest(query: object, names: Names): PageRequest {
  const textOf = (key: keyof PageQuery): string | undefined => {
    const value = (query as Record<string, unknown>)[names[key]];
    if (value === undefined || value === null) return undefined;
    if (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean')
      return String(value).trim() || undefined;
    throw badParameter(names[key], 'given once, as a plain value');
  };
  const wholeOf = (key: 'pageNo' | 'pageSize'): number => {
    const text = textOf(key) ?? '0';
    if (!/^\d+$/.test(text)) throw badParameter(names[key], 'a whole number, 0 or more');
    return Math.min(Number(text), Number.MAX_SAFE_INTEGER);
  };
  const direction = textOf('isAsc')?.toLowerCase();
  const isAsc =
    direction === undefined ? undefined : direction === 'asc' || (direction !== 'desc' && booleanFrom(direction));
  if (direction !== undefined && isAsc === undefined) throw badParameter(names.isAsc, 'true or false');
  return {
    pageNo: wholeOf('pageNo') || 1,
    pageSize: wholeOf('pageSize') || undefined,
    sortBy: textOf('sortBy'),
    isAsc,
    cursor: textOf('cursor'),
    names,
  };
}
