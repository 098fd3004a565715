import { inspect } from 'node:util';
import type { Facts } from '../../../pipeline/facts';
import type { Sending } from '../../../pipeline/statement';
import { type Parameters, parameterValue } from '../../../sql/operands';
import { parse } from '../../../sql/parse';
import type { Script } from '../../../sql/structure';
import { isValue, withoutValues } from '../../../sql/without-values';

/** A literal's text, or the place of a parameter. */
type Slot = string | { readonly position: number; readonly name?: string };

/** A read's values, by what they do. */
export interface Shape {
  /** The same for reads that differ only in their values, or in the length of a list. */
  readonly text: string;
  /** Offsets and the ends of ranges, which go on from page to page. */
  readonly bounds: readonly Slot[];
  /** Alternatives for one column. */
  readonly lists: readonly (readonly Slot[])[];
  readonly others: readonly Slot[];
}

const BOUNDING = new Set(['<', '>', '<=', '>=', 'BETWEEN', 'OFFSET', 'LIMIT']);
const BETWEEN_VALUES = new Set(['(', ',', '-', 'CAST']);

/** The index of the operator or keyword that each value belongs to. */
function operatorsOf({ tokens }: Script): Map<number, number> {
  const operators = new Map<number, number>();
  let operator = 0;
  tokens.forEach((token, at) => {
    const endsRange = token.key === 'AND' && tokens[operator].key === 'BETWEEN' && tokens[at + 1].type !== 'word';
    if (isValue(token)) operators.set(at, operator);
    else if (!BETWEEN_VALUES.has(token.key) && !endsRange) operator = at;
  });
  return operators;
}

function shapeFrom(script: Script): Shape {
  const { sql, tokens } = script;
  const textAt = (at: number): string => (at < 0 ? '' : sql.slice(tokens[at].start, tokens[at].end));
  const columnOf = (operator: number): string => textAt(operator - (tokens[operator].key === 'ANY' ? 2 : 1));
  const operators = operatorsOf(script);
  const ranged = new Set([...operators.values()].filter((at) => BOUNDING.has(tokens[at].key)).map(columnOf));
  const hasOr = tokens.some(({ key }) => key === 'OR');
  const [bounds, others, lists] = [[] as Slot[], [] as Slot[], new Map<string, Slot[]>()];
  for (const [at, operator] of operators) {
    const [{ key }, text, column] = [tokens[operator], textAt(at), columnOf(operator)];
    const name = '?$'.includes(text[0]) ? undefined : text.slice(1);
    const slot = tokens[at].type === 'parameter' ? { position: tokens[at].link, name } : text;
    // A cursor over two columns has `a > ? OR (a = ? AND b > ?)`.
    if (BOUNDING.has(key) || (key === '=' && ranged.has(column))) bounds.push(slot);
    else if (key !== 'IN' && key !== 'ANY' && !(key === '=' && hasOr)) others.push(slot);
    else if (!lists.get(column)?.push(slot)) lists.set(column, [slot]);
  }
  return { text: withoutValues(script), bounds, lists: [...lists.values()], others };
}

const shapes = new WeakMap<Facts, Shape>();

export function shapeOf({ plan: { facts }, planned, channel }: Sending): Shape {
  let shape = shapes.get(facts);
  if (!shape) shapes.set(facts, (shape = shapeFrom(parse(planned.sql, channel.dialect))));
  return shape;
}

export interface Read {
  readonly shape: Shape;
  readonly parameters: Parameters;
}

function textOf(value: unknown): string {
  if (value instanceof Date) return String(value.getTime());
  return Buffer.isBuffer(value)
    ? value.toString('hex')
    : typeof value === 'object'
      ? inspect(value)
      : `${value as string}`;
}

function valuesOf({ shape, parameters }: Read): { bounds: string; lists: string[][]; others: string } {
  const texts = (slots: readonly Slot[]): string[] =>
    slots.flatMap((slot) => (typeof slot === 'string' ? slot : parameterValue(parameters, slot))).map(textOf);
  return { bounds: texts(shape.bounds).join(), lists: shape.lists.map(texts), others: texts(shape.others).join() };
}

/**
 * How a read follows the last of its shape. A `page` differs in its bounds alone, and a `chunk` in a list of the same
 * length. One for `another` parent differs in a plain value, or has a list of its own.
 */
export function stepBetween(earlier: Read, later: Read): 'same' | 'page' | 'chunk' | 'another' {
  const [one, other] = [valuesOf(earlier), valuesOf(later)];
  const changed = other.lists.flatMap((list, at) => (list.join() === one.lists[at]?.join() ? [] : at));
  const areChunks = changed.every(
    (at) => other.lists[at].length > 1 && other.lists[at].length === one.lists[at]?.length,
  );
  if (one.others !== other.others || !areChunks) return 'another';
  return changed.length > 0 ? 'chunk' : one.bounds !== other.bounds ? 'page' : 'same';
}
