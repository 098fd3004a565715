import type { Script } from './structure';
import type { Span } from './token';

/** Works something out once for each object. A question that is asked for each table of a text would else take square time. */
export function oncePer<Key extends object, T>(make: (key: Key) => T): (key: Key) => T {
  const known = new WeakMap<Key, T>();
  return (key) => {
    if (!known.has(key)) known.set(key, make(key));
    return known.get(key) as T;
  };
}

/** The same for a text, until its structure is dropped. */
export function perScript<T>(make: (script: Script) => T): (script: Script) => T {
  const slotOf = oncePer<Script['tokens'], { value?: T }>(() => ({}));
  return (script) => (slotOf(script.tokens).value ??= make(script));
}

export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K | undefined): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (key !== undefined && !groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}

/** The index of the first item that is at or after the place, in a list that is sorted by it. */
export function firstFrom<T>(items: readonly T[], place: number, placeOf: (item: T) => number): number {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (placeOf(items[middle]) < place) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** For items whose spans nest or lie apart: gives those around a token, from the innermost outwards. */
export function nesting<T extends { readonly span: Span }>(items: readonly T[]): (at: number) => T[] {
  const sorted = [...items].sort((a, b) => a.span.from - b.span.from || b.span.to - a.span.to);
  const outer = new Map<T, T | undefined>();
  let last: T | undefined;
  for (const item of sorted) {
    while (last && last.span.to <= item.span.from) last = outer.get(last);
    outer.set(item, last);
    last = item;
  }
  return (at) => {
    const around: T[] = [];
    let item = sorted[firstFrom(sorted, at + 1, ({ span }) => span.from) - 1] as T | undefined;
    for (; item; item = outer.get(item)) if (at < item.span.to) around.push(item);
    return around;
  };
}

/** The items that start inside the span, of a list in the order of the text. */
export function within<T>(items: readonly T[], { from, to }: Span, placeOf: (item: T) => number): T[] {
  return items.slice(firstFrom(items, from, placeOf), firstFrom(items, to, placeOf));
}
