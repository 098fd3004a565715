import { Closes, type Edit, tooMuchAdded } from './edits';
import { MAX_ADDED_PARTS } from './failures';
import { EveryRowNeeded, type Repetition } from './repeated-rows';
import type { Token } from './token';

/** One of the caller's, by its token or its position, or a value to bind. */
export type Placeholder<V> = Token | number | { readonly bind: V };

/** The copies of a row, with the pieces of that row. */
export interface Copies<V> extends Pick<Repetition, 'count' | 'width'> {
  readonly row: readonly (string | number | { readonly bind: V })[];
}

/** Of an edited text. */
export type Piece<V> = string | Token | { readonly bind: V } | Copies<V>;

/** An edit that is told when the text has come to it. */
export interface Stop<V> extends Edit<V> {
  readonly reached?: () => void;
}

/** A piece of a row as its copies have it. `later` is the same piece of a later row, which must differ by `shift` alone. */
function copied<V>(own: Piece<V>, later: Piece<V>, shift: number): Copies<V>['row'][number] {
  if (typeof own === 'string' && own === later) return own;
  if (typeof own === 'object' && typeof later === 'object') {
    if ('bind' in own && 'bind' in later && own.bind === later.bind) return own;
    if ('link' in own && 'link' in later && later.link === own.link + shift) return own.link;
  }
  throw new EveryRowNeeded();
}

/** The edits that put the copies of a row among the pieces. The last copy has its own edits, which must be the row's. */
export function stopsFor<V>({ offsets, count, width, tokenCount }: Repetition, pieces: Piece<V>[]): Stop<V>[] {
  let [first, last] = [0, 0];
  const addCopies = (): void => {
    if (pieces.length - last !== last - first) throw new EveryRowNeeded();
    const row = pieces.slice(first, last).map((piece, at) => copied(piece, pieces[last + at], (count + 1) * width));
    if (count * (row.length - 2 * tokenCount) > MAX_ADDED_PARTS) throw tooMuchAdded();
    pieces.splice(last, 0, { row, count, width });
  };
  const stop = (start: number, end: number, reached: () => void): Stop<V> => ({
    start,
    end,
    rank: Closes.comment,
    parts: [],
    reached,
  });
  return [
    stop(offsets[0], offsets[0], () => (first = pieces.length)),
    stop(offsets[1], offsets[2], () => (last = pieces.length)),
    stop(offsets[3], offsets[3], addCopies),
  ];
}

/** Shows `visit` each text and each placeholder in turn. */
export function forEachOf<V>({ row, count, width }: Copies<V>, visit: (piece: string | Placeholder<V>) => void): void {
  for (let copy = 1; copy <= count; copy++)
    for (const piece of row) visit(typeof piece === 'number' ? piece + copy * width : piece);
}

export function forEachPlaceholder<V>(pieces: readonly Piece<V>[], visit: (placeholder: Placeholder<V>) => void): void {
  const meet = (piece: Piece<V> | number): void => {
    if (typeof piece === 'object' && 'row' in piece) forEachOf(piece, meet);
    else if (typeof piece !== 'string') visit(piece);
  };
  pieces.forEach(meet);
}
