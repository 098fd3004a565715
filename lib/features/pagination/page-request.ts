import { booleanFrom } from '../../options/field';
import type { Section } from '../../options/schema';
import { DataGuardError } from '../../support/data-guard.error';
import type { PageQuery } from './pagination.api';

/** A validated `PageQuery`, with the names under which the client sent it. */
export interface PageRequest {
  readonly pageNo: number;
  readonly pageSize?: number;
  /** Each may be several fields, with commas between. */
  readonly sortBy: readonly string[];
  /** One for all fields, or one for each. */
  readonly isAsc: readonly boolean[];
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

/** In characters. No cursor that is made now is nearly that long, but older ones may be. */
const MAX_LENGTHS = { pageNo: 100, pageSize: 100, sortBy: 2000, isAsc: 1000, cursor: 2 ** 20 };

/** A list counts as its items with commas between. */
function checkLength(value: unknown, max: number, name: string): void {
  let length = -1;
  for (const item of Array.isArray(value) ? (value as unknown[]) : [value]) {
    length += 1 + (typeof item === 'string' ? item.length : 0);
    if (length > max) throw badParameter(name, `at most ${max} characters long`);
  }
}

export function readPageRequest(query: object, names: Names): PageRequest {
  const given = (key: keyof PageQuery): unknown => (query as Record<string, unknown>)[names[key]];
  for (const key of Object.keys(MAX_LENGTHS) as (keyof PageQuery)[])
    checkLength(given(key), MAX_LENGTHS[key], names[key]);
  const textOf = (
    key: keyof PageQuery,
    value = given(key),
    expected = 'given once, as a plain value',
  ): string | undefined => {
    if (value === undefined || value === null) return undefined;
    if (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean')
      return String(value).trim() || undefined;
    throw badParameter(names[key], expected);
  };
  const textsOf = (key: 'sortBy' | 'isAsc'): string[] =>
    [given(key)].flat().flatMap((value) => textOf(key, value ?? null, 'a plain value, or a list of them') ?? []);
  const wholeOf = (key: 'pageNo' | 'pageSize'): number => {
    const text = textOf(key) ?? '0';
    if (!/^\d+$/.test(text)) throw badParameter(names[key], 'a whole number, 0 or more');
    return Math.min(Number(text), Number.MAX_SAFE_INTEGER);
  };
  const isAsc = textsOf('isAsc')
    .flatMap((text) =>
      text
        .toLowerCase()
        .split(',')
        .map((word) => word.trim()),
    )
    .map((word) => {
      const ascends = word === 'asc' || (word !== 'desc' && booleanFrom(word));
      if (ascends === undefined) throw badParameter(names.isAsc, 'true or false');
      return ascends;
    });
  return {
    pageNo: wholeOf('pageNo') || 1,
    pageSize: wholeOf('pageSize') || undefined,
    sortBy: textsOf('sortBy'),
    isAsc,
    cursor: textOf('cursor'),
    names,
  };
}

/** The pages that have been made, each with what was asked for and with its guard's `pagination.shape`. */
export const origins = new WeakMap<object, { readonly request: PageRequest; readonly shape: unknown }>();
