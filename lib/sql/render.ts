import { clientMayMisquote, mayMisleadClient, Verbatim } from './client-values';
import { Closes, type Edit, type Part, SUBSTITUTES, tooMuchAdded } from './edits';
import { MAX_ADDED_PARTS, MAX_SQL_LENGTH, SqlTooComplex } from './failures';
import { firstFrom } from './lookups';
import type { Script } from './structure';
import type { Token } from './token';

/** Where a placeholder's value comes from: a position or a name in the caller's parameters, a guard, or the text. */
export type Slot<V> = number | Verbatim | { readonly position: number; readonly name: string } | { readonly bind: V };

export interface Rendered<V> {
  readonly sql: string;
  /** One for each value to send. Missing when the caller's parameters go as they are. */
  readonly slots?: readonly Slot<V>[];
  /** The zero-based slots that the text repeats as SQLite's `?N`. */
  readonly repeated?: readonly number[];
  /** The offset of the `MARK` part. */
  readonly markAt?: number;
}

/** A part that adds no text, and whose offset is reported. */
export const MARK = '\0';

type Piece<V> = string | Token | { readonly bind: V };

const MAX_EDITED_LENGTH = 2 * MAX_SQL_LENGTH;
const WORD_PART = /[\w$\u0080-\uffff]/;

const startOf = ({ start }: { readonly start: number }): number => start;

/** The edited text as a flat list, with the caller's placeholders apart from the text around them. */
function splice<V>(script: Script, unsorted: readonly Edit<V>[], hidesQuotes: boolean): Piece<V>[] {
  const { sql, tokens } = script;
  const edits = [...unsorted].sort((a, b) => a.start - b.start || a.rank - b.rank || b.end - a.end);
  const isSlot = (token: Token): boolean => token.type === 'parameter' || (hidesQuotes && mayMisleadClient(sql, token));
  const placeholders = script.parameterCount > 0 || hidesQuotes ? tokens.filter(isSlot) : [];
  const pieces: Piece<V>[] = [];

  const addText = (start: number, end: number): void => {
    let at = start;
    for (let next = firstFrom(placeholders, start, startOf); placeholders[next]?.start < end; next++) {
      pieces.push(sql.slice(at, placeholders[next].start), placeholders[next]);
      at = placeholders[next].end;
    }
    if (at < end) pieces.push(sql.slice(at, end));
  };
  const addPart = (part: Part<V>): void => {
    // A copy of what has copies in it doubles them.
    if (pieces.length > MAX_ADDED_PARTS + 2 * tokens.length) throw tooMuchAdded();
    if (typeof part === 'string' || 'bind' in part) pieces.push(part);
    else if ('parts' in part) part.parts.forEach(addPart);
    else addRange(tokens[part.copy.from].start, tokens[part.copy.to - 1].end, 1);
  };
  // A copy takes only substitutions and the edits strictly inside it: those at its ends belong to what surrounds it.
  const addRange = (start: number, end: number, margin: number): void => {
    let at = start;
    for (let next = firstFrom(edits, start, startOf); edits[next]?.start <= end - margin; next++) {
      const edit = edits[next];
      if (edit.start < at || (edit.start < start + margin && edit.rank !== SUBSTITUTES)) continue;
      addText(at, edit.start);
      if (edit.rank > Closes.comment && edit.start > start && WORD_PART.test(sql[edit.start - 1])) pieces.push(' ');
      edit.parts.forEach(addPart);
      at = edit.end;
      // `WHERE(a)ORDER BY` needs no spaces until something is put between.
      if (at < end && WORD_PART.test(sql[at]) && (edit.end > edit.start || edit.rank <= Closes.comment))
        pieces.push(' ');
    }
    addText(at, end);
  };
  addRange(0, sql.length, 0);
  return pieces;
}

function callerSlot(sql: string, token: Token): Slot<never> {
  if (token.type !== 'parameter') return new Verbatim(sql.slice(token.start, token.end));
  return sql[token.start] === '?' ? token.link : { position: token.link, name: sql.slice(token.start + 1, token.end) };
}

/** Gives each placeholder its text, in the order of the pieces, and fills `slots`. */
function placeholderWriter<V>(
  script: Script,
  pieces: readonly Piece<V>[],
  slots: Slot<V>[],
  repeated: Set<number>,
): (piece: Exclude<Piece<V>, string>) => string {
  const numbers = new Map<unknown, number>();
  if (script.dialect.placeholders === 'numbered') {
    // The caller's numbers stay, unless an edit removed one: PostgreSQL refuses a gap.
    const kept = new Set<number>();
    for (const piece of pieces) if (typeof piece !== 'string' && 'link' in piece) kept.add(piece.link);
    for (const position of [...kept].sort((a, b) => a - b)) numbers.set(position, slots.push(position));
    return (piece) => {
      if ('link' in piece) return `$${numbers.get(piece.link)}`;
      if (!numbers.has(piece.bind)) numbers.set(piece.bind, slots.push(piece));
      return `$${numbers.get(piece.bind)}`;
    };
  }
  const count = pieces.reduce((sum, piece) => sum + (typeof piece === 'string' ? 0 : 1), 0);
  const mustShare = count > script.dialect.maxParameters;
  return (piece) => {
    const key = 'link' in piece ? piece.link : piece.bind;
    const earlier = mustShare ? numbers.get(key) : undefined;
    if (earlier !== undefined) {
      repeated.add(earlier - 1);
      return `?${earlier}`;
    }
    slots.push('link' in piece ? callerSlot(script.sql, piece) : piece);
    if (mustShare) numbers.set(key, slots.length);
    return '?';
  };
}

/** Applies edits. A bound value that is used twice shares one placeholder where the dialect allows it. */
export function render<V>(script: Script, edits: readonly Edit<V>[]): Rendered<V> {
  const movesParameters = edits.some(
    (edit) =>
      (script.parameterCount > 0 && edit.end > edit.start) || edit.parts.some((part) => typeof part !== 'string'),
  );
  const pieces = splice(script, edits, movesParameters && clientMayMisquote(script.dialect));
  const slots: Slot<V>[] = [];
  const repeated = new Set<number>();
  const write = movesParameters ? placeholderWriter(script, pieces, slots, repeated) : undefined;
  let length = 0;
  let markAt: number | undefined;
  // In place, as a second list of that length would have to grow and be collected.
  for (let at = 0; at < pieces.length; at++) {
    const piece = pieces[at];
    if (piece === MARK) markAt = length;
    const text =
      typeof piece !== 'string'
        ? (write?.(piece) ?? script.sql.slice((piece as Token).start, (piece as Token).end))
        : piece === MARK
          ? ''
          : piece;
    pieces[at] = text;
    length += text.length;
  }
  if (length > MAX_EDITED_LENGTH) throw new SqlTooComplex(`it would grow past ${MAX_EDITED_LENGTH} characters`);
  return {
    sql: (pieces as string[]).join(''),
    slots: write && slots,
    repeated: repeated.size > 0 ? [...repeated] : undefined,
    markAt,
  };
}
