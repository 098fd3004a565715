import type { Id } from '../context/principal';

/** The ids that a column stores as they are. Any other it would cut, pad, clamp, round or take for another. */
export interface Capacity {
  readonly characters?: number;
  readonly bytes?: number;
  /** The largest number, and the smallest. */
  readonly max?: bigint;
  readonly min?: bigint;
  /** Every number is a multiple of this. */
  readonly step?: bigint;
  /** In lower case. */
  readonly labels?: readonly string[];
  /** What no text may hold. */
  readonly refuses?: RegExp;
}

/** UTF-8 has one replacement for all of these. */
const LONE_SURROGATE = /\p{Surrogate}/u;

/** `id` is in the column's type already. */
export function fits(capacity: Capacity | undefined, id: Id | Buffer): boolean {
  const { characters = Infinity, bytes, min, max, step, labels, refuses } = capacity ?? {};
  if (Buffer.isBuffer(id)) return id.length <= (bytes ?? Infinity);
  if (typeof id !== 'string')
    return !(min !== undefined && (id < min || id > (max as bigint) || (step && BigInt(id) % step !== 0n)));
  if (LONE_SURROGATE.test(id) || refuses?.test(id) || (labels && !labels.includes(id.toLowerCase()))) return false;
  const isShort = id.length <= characters || (id.length <= 2 * characters && [...id].length <= characters);
  return isShort && (bytes === undefined || Buffer.byteLength(id) <= bytes);
}
