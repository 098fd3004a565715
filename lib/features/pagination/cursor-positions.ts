import type { Row } from '../../pipeline/result';
import type { Dialect } from '../../sql/dialect';
import type { Position } from './cursor';
import { notPageable, type SortKey } from './sort';

/** MySQL sorts these by their number, and compares them with a text as text. */
const NUMBERED = /^(enum|set|bit)$/;
const INEXACT = /^(float|double)$/;
const MAY_BE_JSON = /json|text|char/;
/** Types without an order that a comparison follows. */
const UNORDERED =
  /^(geometry\w*|geomcollection|point|(multi)?(linestring|polygon)|multipoint|xml|line|lseg|box|path|circle)$/;
/** MariaDB's errors for arithmetic on a type such as UUID. */
const NO_ARITHMETIC = new Set([4078, 4079]);
/** What the database says of a value that it can sort, but not compare with a parameter: a row, or mixed collations. */
const INCOMPARABLE = /^(Illegal mix of collations|input of anonymous composite types|operator does not exist: record)/;
/** MySQL sorts by the first `max_sort_length` bytes, which by default can be as few characters as this. */
const SORTED_LENGTH = 255;

const aliasOf = (key: number, form: number): string => `data_guard_${key}_${form}`;

/** For a text of unknown type: its number is no reading of the text, and so is an enum's. */
function isLabel(text: string, number: unknown): boolean {
  return /^[1-9]\d*(\.0)?$/.test(String(number)) && Number(number) !== parseFloat(text) && !/^-?\d+[-:]/.test(text);
}

/** MySQL compares its JSON with a text as with a JSON string, and with a number as with a JSON number. */
function positionInJson([value, text]: unknown[], { label }: SortKey): Position | undefined {
  if (typeof value === 'string') return value !== text && String(text).startsWith('"') ? value : undefined;
  const isParsed =
    typeof value === 'boolean' || (typeof value === 'object' && !ArrayBuffer.isView(value) && !(value instanceof Date));
  if (!isParsed || text === null) return undefined;
  throw notPageable(
    `"${label}" has JSON that is no string or number`,
    'Sort by JSON_UNQUOTE() of it, or page by offset',
  );
}

/** A driver's own value, unless it may have lost digits, as a Date and a large or single-precision number do. */
function positionOf([value, given, number, charset]: unknown[], { type }: SortKey): Position {
  const text = (given ?? null) as string | null;
  if ((value ?? text) === null) return null;
  // A number with a character set is JSON that the driver has parsed.
  if (typeof value === 'number' && (charset ?? 'binary') !== 'binary') return text;
  if (number !== undefined && NUMBERED.test(type ?? '') && Number.isSafeInteger(Number(number))) return Number(number);
  if (ArrayBuffer.isView(value)) return value as Uint8Array;
  if (type === undefined && typeof value === 'string' && isLabel(value, number)) return Number(number);
  if (typeof value !== 'number' || !Number.isFinite(value) || (type === 'decimal' && number !== undefined)) return text;
  return Number.isInteger(value) && !Number.isSafeInteger(value) && /^-?\d+$/.test(text ?? '')
    ? text
    : Number(number ?? value);
}

/** Gets a row's place in the sort from the database, in forms that lose nothing. */
export class Positions {
  /** The expressions to select besides the caller's, by alias. */
  columns = new Map<string, string>();
  /** For each key, whether its form as a number is asked for. */
  private asNumber: boolean[];

  constructor(
    private readonly keys: readonly SortKey[],
    private readonly dialect: Dialect,
  ) {
    const unordered = keys.find(({ type = '' }) => dialect.name !== 'sqlite' && UNORDERED.test(type));
    if (unordered)
      throw notPageable(
        `"${unordered.label}" is of type ${unordered.type}, which has no order`,
        'Sort by another column',
      );
    this.asNumber = keys.map(
      ({ type }) => type === undefined || type === 'decimal' || NUMBERED.test(type) || INEXACT.test(type),
    );
  }

  /** An expression's type is not known before it is read, and some types have no form as a number. */
  async read(fetch: (columns: ReadonlyMap<string, string>) => Promise<Row[][]>): Promise<Row[][]> {
    const attempt = (): Promise<Row[][]> => {
      const forms = this.keys.map((key, at) => this.dialect.exactForms(key.sql).slice(0, this.asNumber[at] ? 3 : 2));
      this.columns = new Map(forms.flatMap((sqls, key) => sqls.map((sql, form) => [aliasOf(key, form), sql])));
      for (const [at, { sql, type }] of this.keys.entries())
        if (this.dialect.jsonIsText && (type === undefined || MAY_BE_JSON.test(type)))
          this.columns.set(aliasOf(at, 3), `CHARSET(${sql})`);
      return fetch(this.columns).catch((error: Error) => {
        if (!INCOMPARABLE.test(error.message)) throw error;
        throw notPageable('it is ordered by a row, or by texts of several collations', 'Order it by plain columns');
      });
    };
    try {
      return await attempt();
    } catch (error) {
      if (!NO_ARITHMETIC.has((error as { errno?: number }).errno ?? 0)) throw error;
    }
    const wanted = this.asNumber;
    this.asNumber = wanted.map((each, at) => each && this.keys[at].type !== undefined);
    const items = await attempt();
    const isNumber = (at: number): boolean => items.some(([row]) => typeof row[aliasOf(at, 0)] === 'number');
    if (!wanted.some((each, at) => each && !this.asNumber[at] && isNumber(at))) return items;
    this.asNumber = wanted.map((each, at) => this.asNumber[at] || (each && isNumber(at)));
    return attempt();
  }

  /** The position of one of the items. */
  after(items: readonly Row[][], index: number): Position[] {
    return this.keys.map((key, at) => {
      const formsIn = ([row]: Row[]): unknown[] => [0, 1, 2, 3].map((form) => row[aliasOf(at, form)]);
      const positionIn = (item: Row[]): Position => positionOf(formsIn(item), key);
      const mayBeJson = this.dialect.name === 'mysql' && !this.dialect.jsonIsText && (key.type ?? 'json') === 'json';
      const position = (mayBeJson ? positionInJson(formsIn(items[index]), key) : undefined) ?? positionIn(items[index]);
      if (
        this.dialect.sortsByPrefix &&
        isLong(position) &&
        items.map(positionIn).some((other) => differsLate(position, other))
      ) {
        throw notPageable(
          `values of "${key.label}" differ only after ${SORTED_LENGTH} characters, where the server stops sorting`,
          'Sort by a shorter column, or page by offset',
        );
      }
      return position;
    });
  }
}

const isLong = (position: Position): position is string | Uint8Array =>
  position !== null && typeof position !== 'number' && position.length > SORTED_LENGTH;

function differsLate(one: string | Uint8Array, other: Position): boolean {
  const isEqual = (length?: number): boolean =>
    String(one.slice(0, length)) === String((other as string).slice(0, length));
  return isLong(other) && isEqual(SORTED_LENGTH) && !isEqual();
}
