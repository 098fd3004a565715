import { Verbatim } from './client-values';
import { firstFrom } from './lookups';
import { forEachPlaceholder, type Piece, type Placeholder } from './pieces';
import type { Script } from './structure';
import type { Token } from './token';

/** Where a placeholder's value comes from: a position or a name in the caller's parameters, a guard, or the text. */
export type Slot<V> = number | Verbatim | { readonly position: number; readonly name: string } | { readonly bind: V };

/** Gives each placeholder its text, when called in their order, and fills `slots`. */
export interface PlaceholderWriter<V> {
  readonly write: (placeholder: Placeholder<V>) => string;
  readonly slots: Slot<V>[];
  /** The zero-based slots that the text repeats as SQLite's `?N`. */
  readonly repeated?: Set<number>;
}

const isBound = <V>(placeholder: Placeholder<V>): placeholder is { readonly bind: V } =>
  typeof placeholder === 'object' && 'bind' in placeholder;

const positionOf = (own: Token | number): number => (typeof own === 'number' ? own : own.link);

/** The caller's numbers stay, unless an edit removed one: PostgreSQL refuses a gap. */
function numbered<V>(pieces: readonly Piece<V>[]): PlaceholderWriter<V> {
  let kept: number[] = [];
  let isSorted = true;
  forEachPlaceholder(pieces, (placeholder) => {
    if (isBound(placeholder)) return;
    const position = positionOf(placeholder);
    isSorted &&= kept.length === 0 || position > kept[kept.length - 1];
    kept.push(position);
  });
  if (!isSorted) kept = [...new Set(kept)].sort((a, b) => a - b);
  const slots: Slot<V>[] = kept.slice();
  const texts = new Map<V, string>();
  let last = 0;
  const write = (placeholder: Placeholder<V>): string => {
    if (isBound(placeholder)) {
      if (!texts.has(placeholder.bind)) texts.set(placeholder.bind, `$${slots.push(placeholder)}`);
      return texts.get(placeholder.bind) as string;
    }
    const position = positionOf(placeholder);
    last = 1 + (kept[last] === position ? last : firstFrom(kept, position, Number));
    return `$${last}`;
  };
  return { write, slots };
}

function callerSlot(sql: string, own: Token | number): Slot<never> {
  if (typeof own === 'number') return own;
  if (own.type !== 'parameter') return new Verbatim(sql.slice(own.start, own.end));
  return sql[own.start] === '?' ? own.link : { position: own.link, name: sql.slice(own.start + 1, own.end) };
}

function positional<V>({ sql, dialect }: Script, pieces: readonly Piece<V>[]): PlaceholderWriter<V> {
  let count = 0;
  forEachPlaceholder(pieces, () => count++);
  const [slots, repeated] = [[] as Slot<V>[], new Set<number>()];
  const add = (placeholder: Placeholder<V>): string => {
    slots.push(isBound(placeholder) ? placeholder : callerSlot(sql, placeholder));
    return '?';
  };
  if (count <= dialect.maxParameters) return { write: add, slots };
  // Past the database's limit, each value is bound only once.
  const [ofPositions, ofBound] = [[] as number[], new Map<V, number>()];
  const write = (placeholder: Placeholder<V>): string => {
    const earlier = isBound(placeholder) ? ofBound.get(placeholder.bind) : ofPositions[positionOf(placeholder)];
    if (earlier !== undefined) {
      repeated.add(earlier - 1);
      return `?${earlier}`;
    }
    if (isBound(placeholder)) ofBound.set(placeholder.bind, slots.length + 1);
    else ofPositions[positionOf(placeholder)] = slots.length + 1;
    return add(placeholder);
  };
  return { write, slots, repeated };
}

export const placeholderWriter = <V>(script: Script, pieces: readonly Piece<V>[]): PlaceholderWriter<V> =>
  script.dialect.placeholders === 'numbered' ? numbered(pieces) : positional(script, pieces);
