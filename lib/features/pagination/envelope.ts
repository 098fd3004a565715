import type { CursorPage, Page } from './page';

type Fields = Record<string, unknown>;

const USUAL_LISTS = ['items', 'list', 'data', 'rows', 'results'];
const TOTAL = /^total(_?(count|items|rows|records|results|elements))?$/i;

const isPlain = (value: unknown): value is Fields =>
  typeof value === 'object' &&
  value !== null &&
  [Object.prototype, null].includes(Object.getPrototypeOf(value) as object | null);

/** The rows in an object such as `{ items, total }`, unless it has several lists and none with a usual name. */
export function listInEnvelope(result: unknown): unknown[] | undefined {
  const fields = typeof result === 'object' ? Object.entries(result ?? {}) : [];
  const lists = fields.filter((field): field is [string, unknown[]] => Array.isArray(field[1]));
  const usual = lists.filter(([name]) => USUAL_LISTS.includes(name));
  const [first, second] = usual.length > 0 ? usual : lists;
  return second ? undefined : first?.[1];
}

/** The method's own object, with what a client could not otherwise learn of the other pages. */
export function withPageFields(
  own: object,
  { list, total, hasNext, nextCursor }: Page<unknown> & Partial<CursorPage<unknown>>,
): object {
  // An instance may have private fields, which no copy would.
  const top = (isPlain(own) ? { ...own } : own) as Fields;
  const inner = Object.keys(top).filter((name) => isPlain(top[name]));
  const find = (pattern: RegExp): { holder?: string; name: string }[] =>
    [undefined, ...inner].flatMap((holder) =>
      Object.keys(holder === undefined ? top : (top[holder] as Fields)).flatMap((name) =>
        pattern.test(name) ? { holder, name } : [],
      ),
    );
  const totals = find(TOTAL).length > 0 ? find(TOTAL) : find(/^count$/);
  if (total === undefined) return Object.assign(top, { hasNext }, nextCursor === undefined ? {} : { nextCursor });
  for (const { holder, name } of totals) {
    const fields = holder === undefined ? top : (top[holder] = { ...(top[holder] as Fields) });
    // The length of the list was the total before it was paged.
    if (fields[name] === list.length) fields[name] = total;
  }
  return totals.length > 0 ? top : Object.assign(top, { total });
}
