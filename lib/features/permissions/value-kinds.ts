import { isDate } from 'node:util/types';
import { fits } from '../../catalog/capacity';
import type { Column } from '../../catalog/table';
import { idFor, storableId } from '../../catalog/values';
import type { Call } from '../../pipeline/call';
import type { Property } from '../../pipeline/model';

/** What a column holds, as far as a condition must know. */
export interface Kind {
  readonly name: 'boolean' | 'label' | 'text' | 'integer' | 'number' | 'day' | 'time' | 'uuid' | 'bytes';
  /** Completes "it takes ..". */
  readonly takes: string;
  /** The value as it is bound. Undefined for one of another type than the entity has, which CASL would never match. */
  convert(value: unknown, column: Column, call: Call): unknown;
}

const DECIMAL = /^-?\d+(\.\d+)?$/;

const typeOf = ({ type, baseType = type }: Column): string => baseType.toLowerCase();

const BOOLEAN: Kind = {
  name: 'boolean',
  takes: 'true or false',
  convert: (value) => (typeof value === 'boolean' ? Number(value) : undefined),
};

const TEXT: Kind = {
  name: 'text',
  takes: 'text that the column can hold',
  convert: (value, column) =>
    typeof value === 'string' && !value.includes('\0') && fits({ refuses: column.capacity?.refuses }, value)
      ? value
      : undefined,
};

const LABEL: Kind = {
  name: 'label',
  takes: 'a value of its enum',
  convert: (value, ...rest) => TEXT.convert(Number.isFinite(value) ? String(value) : value, ...rest),
};

/** Drivers give a bigint or a decimal as text. */
const INTEGER: Kind = {
  name: 'integer',
  takes: 'a whole number that the column can hold',
  convert: (value, column) =>
    typeof value !== 'string' || typeOf(column).includes('bigint') ? storableId(column, value) : undefined,
};

const NUMBER: Kind = {
  name: 'number',
  takes: 'a number',
  convert: (value, column) =>
    Number.isFinite(value) ||
    (typeof value === 'string' && DECIMAL.test(value) && /numeric|decimal/.test(typeOf(column)))
      ? value
      : undefined,
};

const isDay = (text: string): boolean =>
  /^\d{4}-\d\d-\d\d$/.test(text) && (new Date(text).toJSON() as string | null)?.startsWith(text) === true;

const DAY: Kind = {
  name: 'day',
  takes: 'a day as YYYY-MM-DD',
  convert: (value) => (typeof value === 'string' && isDay(value) ? value : undefined),
};

const TIME: Kind = {
  name: 'time',
  takes: 'a Date of the years 1 to 9999',
  convert: (value, _column, { mapping }) =>
    isDate(value) && value.getUTCFullYear() > 0 && value.getUTCFullYear() < 10_000
      ? mapping.timeParameter(value)
      : undefined,
};

const UUID: Kind = { name: 'uuid', takes: 'a UUID', convert: (value, column) => idFor(column, value) };

const BYTES: Kind = {
  name: 'bytes',
  takes: 'bytes',
  convert: (value, column) => (value instanceof Uint8Array ? idFor(column, value) : undefined),
};

/** Undefined for a column that cannot be compared as CASL would. */
export function kindOf(column: Column, { holds }: Property): Kind | undefined {
  const [type, { family }] = [typeOf(column), column];
  if (holds === 'several' || type === 'set') return undefined;
  if (holds === 'boolean' || type.startsWith('bool')) return BOOLEAN;
  if (family === 'enum') return LABEL;
  if (family === 'text') return holds === 'label' ? LABEL : TEXT;
  if (family === 'time') return type === 'date' ? DAY : /^(datetime|timestamp)/.test(type) ? TIME : undefined;
  if (family === 'integer')
    return type.includes('int') ? INTEGER : /numeric|decimal|real|double|float/.test(type) ? NUMBER : undefined;
  return family === 'uuid' ? UUID : family === 'binary' ? BYTES : undefined;
}
