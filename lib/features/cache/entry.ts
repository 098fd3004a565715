import { isDate, isUint8Array } from 'node:util/types';
import { deserialize, serialize } from 'node:v8';
import { type Result, resultOf } from '../../pipeline/result';

/** Starts every entry and its key. A new format gets a new mark, and takes old entries for misses. */
export const FORMAT = 'v1';

const MAX_DEPTH = 100;

/** Whether a value survives serialisation with its type. Instances of other classes would come back as plain objects. */
export function isPlainData(value: unknown, depth = 0): boolean {
  if (typeof value !== 'object' || value === null) return typeof value !== 'function' && typeof value !== 'symbol';
  if (isDate(value) || isUint8Array(value)) return true;
  const prototype: unknown = Object.getPrototypeOf(value);
  const isPlain = Array.isArray(value) || prototype === null || Object.getPrototypeOf(prototype) === null;
  return isPlain && depth < MAX_DEPTH && Object.values(value).every((item) => isPlainData(item, depth + 1));
}

const headerOf = (stamp: string): Buffer => Buffer.from(`${FORMAT} ${stamp}\n`);

export function encode(stamp: string, { records }: Result): Buffer | undefined {
  if (!isPlainData(records)) return undefined;
  const [header, body] = [headerOf(stamp), serialize(records)];
  // Not from the shared pool, of which a small entry would keep a whole slab alive.
  const entry = Buffer.allocUnsafeSlow(header.length + body.length);
  header.copy(entry);
  body.copy(entry, header.length);
  return entry;
}

/** The entry's rows, in objects of their own, if it is whole and was stored under this stamp. */
export function decode(stamp: string, entry: Buffer | undefined): Result | undefined {
  const header = headerOf(stamp);
  if (!entry?.subarray(0, header.length).equals(header)) return undefined;
  try {
    // Deserialised buffers are views of the input, so the input is a copy.
    const rows: unknown = deserialize(Buffer.from(entry.subarray(header.length)));
    return Array.isArray(rows) ? resultOf(rows) : undefined;
  } catch {
    return undefined;
  }
}
