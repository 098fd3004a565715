import { inspect } from 'node:util';
import type { Facts } from '../../pipeline/facts';
import type { Sending } from '../../pipeline/statement';
import { parameterValue } from '../../sql/operands';
import { parse } from '../../sql/parse';
import { type Group, type Shape, shapeFrom, type Slot } from './shape';

/** A read's values, as texts in the order of its shape. They are copies, since a loop may fill one array again. */
export interface Read {
  readonly shape: Shape;
  readonly isList: boolean;
  readonly bounds: readonly string[];
  readonly groups: readonly (readonly string[])[];
}

/** A list of this many different values is a batch, whatever it has in common with the last. */
const LONG = 10;

const shapes = new WeakMap<Facts, Shape>();

function textOf(value: unknown): string {
  if (value instanceof Date) return String(value.getTime());
  if (Buffer.isBuffer(value)) return `x${value.toString('hex')}`;
  return typeof value === 'object' ? inspect(value) : `${value as string}`;
}

/** The items of `1,2`, `{1,2}`, `[1,2]` or `[{..},{..}]`. */
function unpacked(text: string): string[] {
  const bare = text.replace(/^'?[[{]?/, '').replace(/[\]}]?'?$/, '');
  return bare.split(/^\s*[[{]/.test(bare) ? /(?<=[\]}]),/ : ',');
}

export function readOf({ plan: { facts }, planned, channel }: Sending): Read {
  const shape = shapes.get(facts) ?? shapeFrom(parse(planned.sql, channel.dialect));
  shapes.set(facts, shape);
  const valueOf = (slot: Slot): unknown => (typeof slot === 'string' ? slot : parameterValue(planned.parameters, slot));
  const bounds = shape.bounds.map(({ slot }) => textOf(valueOf(slot)));
  const itemsOf = ({ slots, column, isPacked }: Group): string[] => {
    const items = slots.flatMap(valueOf).map(textOf);
    if (isPacked) return items.flatMap(unpacked);
    // A cursor over two columns has `a > ? OR (a = ? AND b > ?)`, with one value for `a`.
    const ends = column ? bounds.filter((_text, at) => shape.bounds[at].column === column) : [];
    return items.map((item) => (ends.includes(item) ? '' : item));
  };
  return { shape, isList: facts.isList, bounds, groups: shape.groups.map(itemsOf) };
}

/** One parent changes one value, in however many places. Its own list has another length, and may meet the last one. */
function isChunk(earlier: readonly string[], later: readonly string[]): boolean {
  const changed = new Set(later.filter((item, at) => item !== earlier[at]));
  if (new Set(later).size >= LONG) return true;
  return changed.size > 1 && (later.length === earlier.length || !later.some((item) => earlier.includes(item)));
}

/** NaN for a text, of which only the database knows how it compares. */
const sizeOf = (text: string): number =>
  /^'?\d{4}-\d\d-/.test(text) ? Date.parse(text.replaceAll("'", '')) : Number(text);

function isPage(earlier: Read, { shape, bounds, isList }: Read): boolean {
  const moved = shape.bounds.flatMap((bound, at) =>
    bounds[at] === earlier.bounds[at] ? [] : { ...bound, by: sizeOf(bounds[at]) - sizeOf(earlier.bounds[at]) },
  );
  // The next row lies beyond the last. A step may be too small for a double to show it.
  if (!isList) return shape.takesFirst && moved.some(({ side, by }) => !(side * by < 0));
  // Two columns that close in on it, as `lft > ? AND rgt < ?` do, say what belongs to a parent.
  const [one, other] = moved;
  const encloses = moved.length === 2 && one.column !== other.column && one.side !== other.side;
  return !encloses || shape.bounds.some(({ column }) => column === '');
}

/**
 * How a read follows the last of its shape. A `page` differs in its bounds alone, and a `chunk` in its lists. One for
 * `another` parent differs in a single value, or has a list of its own.
 */
export function stepBetween(earlier: Read, later: Read): 'same' | 'page' | 'chunk' | 'another' {
  const changed = later.groups
    .map((items, at) => [earlier.groups[at] ?? [], items])
    .filter(([before, items]) => before.join() !== items.join());
  if (changed.length > 0) {
    const areLists = changed.every(([, items]) => items.length > 1);
    return areLists && changed.some(([before, items]) => isChunk(before, items)) ? 'chunk' : 'another';
  }
  return earlier.bounds.join() === later.bounds.join() ? 'same' : isPage(earlier, later) ? 'page' : 'another';
}
