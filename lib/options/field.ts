import { z } from 'zod';
import type { TableTarget } from '../context/table-target';

/** One option: how it is checked, and how to read it from text if it has a variable. */
export interface Field<In = unknown, Out = In> {
  readonly schema: z.ZodType<Out, In>;
  /** Completes "it takes ..". */
  readonly takes: string;
  readonly fallback: Out;
  /** The default while its section's `enabled` is given as true, as by `section: true`. */
  readonly whenEnabled?: Out;
  /** Missing for options that only code can give. */
  readonly fromText?: (text: string) => unknown;
}

const TRUE = new Set(['true', '1', 'yes', 'y', 'on']);
const FALSE = new Set(['false', '0', 'no', 'n', 'off']);
const BYTE_UNITS = ['', 'k', 'm', 'g'];
const MILLISECONDS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, min: 60_000 };

/** Trims white space and one or more pairs of quotes, the typographic ones too. */
export function unquote(text: string): string {
  const quoted = /^(?:"([^"]*)"|'([^']*)'|“([^”]*)”|‘([^’]*)’)$/.exec(text.trim());
  return quoted ? unquote(quoted.slice(1).join('')) : text.trim();
}

export function booleanFrom(text: string): boolean | undefined {
  const word = text.toLowerCase();
  return TRUE.has(word) ? true : FALSE.has(word) ? false : undefined;
}

function bytesFrom(text: string): number {
  const match = /^(\d+(?:\.\d+)?)\s*(?:([kmg])i?)?b?$/i.exec(text.trim());
  return match ? Math.round(Number(match[1]) * 1024 ** BYTE_UNITS.indexOf((match[2] ?? '').toLowerCase())) : NaN;
}

/** `1.000` and `1,000` mean different numbers in different countries, so neither is read. */
const wholeFrom = (text: string): number => (/^\d+(_\d{3})*$/.test(text) ? Number(text.replaceAll('_', '')) : NaN);

export function flag(fallback: boolean): Field<boolean> {
  return { schema: z.boolean(), takes: 'true or false (or 1/0, yes/no, on/off)', fallback, fromText: booleanFrom };
}

export function count(fallback: number): Field<number> {
  return {
    schema: z.int().positive(),
    takes: 'a whole number above 0, in digits alone',
    fallback,
    fromText: wholeFrom,
  };
}

/** A count that may be 0, or have no bound. */
export function ceiling(fallback: number): Field<number> {
  const schema = z.custom<number>(
    (value) => value === Infinity || (Number.isSafeInteger(value) && (value as number) >= 0),
  );
  const fromText = (text: string): number => (text.toLowerCase() === 'infinity' ? Infinity : wholeFrom(text));
  return { schema, takes: 'a whole number, in digits alone, or Infinity', fallback, fromText };
}

export function duration(fallback: number): Field<number> {
  const fromText = (text: string): number => {
    const match = /^([\d_]+)\s*(ms|s|m|min)?$/i.exec(text);
    return match ? wholeFrom(match[1]) * MILLISECONDS[(match[2] ?? 'ms').toLowerCase()] : NaN;
  };
  const schema = z
    .int()
    .min(0)
    .max(2 ** 31 - 1);
  return { schema, takes: 'milliseconds, or a whole time such as 500ms, 5s or 2min', fallback, fromText };
}

export function decimal(fallback: number, min: number, max: number): Field<number> {
  const fromText = (text: string): number => (/^(\d+(\.\d+)?|\.\d+)$/.test(text) ? Number(text) : NaN);
  return { schema: z.number().min(min).max(max), takes: `a number from ${min} to ${max}`, fallback, fromText };
}

export function size(fallback: string): Field<number | string, number> {
  const schema = z.union([z.number(), z.string().transform(bytesFrom)]).pipe(z.int().positive());
  return { schema, takes: 'bytes, or a size such as 512KB or 10MB', fallback: bytesFrom(fallback), fromText: String };
}

export function text<Fallback extends string | undefined>(
  fallback: Fallback,
  pattern = /^\S(.*\S)?$/,
  takes = 'text',
): Field<string, string | Fallback> {
  return { schema: z.string().regex(pattern), takes, fallback, fromText: String };
}

/** A stray quote or comment would otherwise become part of a name that then matches nothing. */
const NAME = /^[^\s"'`,;#\\“”‘’]+$/;

export function name<Fallback extends string | undefined>(fallback: Fallback): Field<string, string | Fallback> {
  return text(fallback, NAME, 'one name, without spaces or quotes');
}

export function names(fallback: readonly string[] = []): Field<readonly string[]> {
  const fromText = (list: string): string[] =>
    list
      .replace(/^\[(.*)\]$/, '$1')
      .split(',')
      .map(unquote)
      .filter(Boolean);
  return {
    schema: z.array(z.string().regex(NAME)).readonly(),
    takes: 'names separated by commas',
    fallback,
    fromText,
  };
}

/** Like `names`, but there must be one, which code may give bare. */
export function spellings(fallback: string): Field<string | readonly string[], readonly string[]> {
  const schema = z.array(z.string().regex(NAME)).min(1).readonly();
  return { ...names(), schema, takes: 'one name without spaces or quotes, or several', fallback: [fallback] };
}

/** The columns of each table in `table:column, ..`. */
function columnsByTable(text: string): [table: string, columns: string[]][] | undefined {
  const tables = new Map<string, string[]>();
  for (const pair of names().fromText?.(text) as string[]) {
    const [table, column, ...rest] = pair.split(':').map((part) => part.trim());
    if (!table || column === undefined || rest.length > 0) return undefined;
    tables.set(table, [...(tables.get(table) ?? []), ...(column ? [column] : [])]);
  }
  return [...tables];
}

function byTable<T>(value: z.ZodType<T, T>, takes: string, pick: (columns: string[]) => unknown): Field<ByTable<T>> {
  const fromText = (text: string): unknown => {
    const tables = columnsByTable(text);
    return tables && Object.fromEntries(tables.map(([table, columns]) => [table, pick(columns)]));
  };
  const schema = z.record(z.string().regex(NAME), value).readonly();
  return { schema, takes: `${takes} for each table, which as text is table:column, ..`, fallback: {}, fromText };
}

type ByTable<T> = Readonly<Record<string, T>>;

export function columnOfTables(): Field<ByTable<string>> {
  return byTable(z.string().regex(NAME), 'one column', (columns) => (columns.length === 1 ? columns[0] : columns));
}

export function columnsOfTables(): Field<ByTable<readonly string[]>> {
  return byTable(z.array(z.string().regex(NAME)).readonly(), 'a list of columns', (columns) => columns);
}

export function oneOf<const Word extends string>(fallback: Word, ...others: Word[]): Field<Word> {
  const words = [fallback, ...others];
  const schema = z.custom<Word>((value) => words.includes(value as Word));
  return { schema, takes: `one of ${words.join(', ')}`, fallback, fromText: (word) => word.toLowerCase() };
}

/** `true` for all of the words, or a list of some. */
export function allOrSome<Word extends string>(words: readonly Word[]): Field<boolean | readonly Word[]> {
  const schema = z.custom<boolean | readonly Word[]>(
    (value) =>
      typeof value === 'boolean' || (Array.isArray(value) && value.every((word) => words.includes(word as Word))),
  );
  const fromText = (text: string): unknown => booleanFrom(text) ?? names().fromText?.(text);
  return { schema, takes: `true, false, or a list from ${words.join(', ')}`, fallback: false, fromText };
}

export function nameOrFalse(fallback: string): Field<string | false> {
  const { schema, takes } = name(fallback);
  const fromText = (text: string): unknown => (text.toLowerCase() === 'false' ? false : text);
  return { schema: z.union([schema, z.literal(false)]), takes: `${takes}, or false`, fallback, fromText };
}

export function codeOnly<T>(takes: string, accepts: (value: unknown) => boolean, fallback: T): Field<T> {
  return { schema: z.custom<T>(accepts), takes, fallback };
}

export const isFunction = (value: unknown): boolean => typeof value === 'function';

export const hasMethods = (value: unknown, ...methods: string[]): boolean =>
  methods.every((method) => isFunction((value as Record<string, unknown> | null)?.[method]));

export function listOf<T>(takes: string, accepts: (item: unknown) => boolean): Field<readonly T[]> {
  return codeOnly<readonly T[]>(`a list of ${takes}`, (value) => Array.isArray(value) && value.every(accepts), []);
}

export function callback<T>(): Field<T | undefined> {
  return codeOnly<T | undefined>('a function', isFunction, undefined);
}

export function isTarget(value: unknown): boolean {
  const isSchema = typeof (value as { options?: { name?: unknown } } | undefined)?.options?.name === 'string';
  return typeof value === 'function' || (typeof value === 'string' && value !== '') || isSchema;
}

export const TABLE: Field<TableTarget | undefined> = codeOnly('an entity or a table name', isTarget, undefined);

/** As a variable, it takes names alone. */
export const tables = (): Field<readonly TableTarget[]> => ({ ...TABLES, fromText: names().fromText });

export const TABLES = listOf<TableTarget>(
  'entities or table names (an undefined entity points to an import cycle)',
  isTarget,
);
