import { clientMayMisquote, mayMisleadClient } from './client-values';
import { Closes, type Edit, type Part, SUBSTITUTES, tooMuchAdded } from './edits';
import { MAX_ADDED_PARTS, MAX_SQL_LENGTH, SqlTooComplex } from './failures';
import { firstFrom } from './lookups';
import { type Copies, forEachOf, type Piece, type Stop, stopsFor } from './pieces';
import { type PlaceholderWriter, placeholderWriter, type Slot } from './placeholders';
import { EveryRowNeeded } from './repeated-rows';
import type { Script } from './structure';
import type { Token } from './token';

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

const MAX_EDITED_LENGTH = 2 * MAX_SQL_LENGTH;
const PIECES_AT_ONCE = 1024;
const WORD_PART = /[\w$\u0080-\uffff]/;

const startOf = ({ start }: { readonly start: number }): number => start;

/** The edited text as a flat list, with the caller's placeholders apart from the text around them. */
function splice<V>(script: Script, given: readonly Edit<V>[], movesParameters: boolean): Piece<V>[] {
  const { sql, tokens, repetitions } = script;
  const pieces: Piece<V>[] = [];
  const hidesQuotes = movesParameters && clientMayMisquote(script.dialect);
  const stops = movesParameters ? repetitions.flatMap((each) => stopsFor(each, pieces)) : [];
  const edits: Stop<V>[] = given.concat(stops).sort((a, b) => a.start - b.start || a.rank - b.rank || b.end - a.end);
  const isSlot = (token: Token): boolean => token.type === 'parameter' || (hidesQuotes && mayMisleadClient(sql, token));
  const placeholders = script.parameterCount > 0 || hidesQuotes ? tokens.filter(isSlot) : [];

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
      edit.reached?.();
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

function refuseLength(length: number): void {
  if (length > MAX_EDITED_LENGTH) throw new SqlTooComplex(`it would grow past ${MAX_EDITED_LENGTH} characters`);
}

/** In parts, as a list of all its pieces would outlive several collections. */
function textOfCopies<V>(copies: Copies<V>, { write }: PlaceholderWriter<V>): string {
  let [text, part] = ['', [] as string[]];
  forEachOf(copies, (piece) => {
    if (part.push(typeof piece === 'string' ? piece : write(piece)) < PIECES_AT_ONCE) return;
    text += part.join('');
    refuseLength(text.length);
    part = [];
  });
  return text + part.join('');
}

/** Where no placeholder moves, the copies of a row stay in the text as they are. */
function editsRepeatedRows({ repetitions }: Script, edits: readonly Edit<unknown>[]): boolean {
  const [from, to] = [repetitions.at(0)?.offsets[0], repetitions.at(-1)?.offsets[3]];
  return from !== undefined && to !== undefined && edits.some(({ start }) => start > from && start < to);
}

/** Applies edits. A bound value that is used twice shares one placeholder where the dialect allows it. */
export function render<V>(script: Script, edits: readonly Edit<V>[]): Rendered<V> {
  const movesParameters = edits.some(
    (edit) =>
      (script.parameterCount > 0 && edit.end > edit.start) || edit.parts.some((part) => typeof part !== 'string'),
  );
  if (!movesParameters && editsRepeatedRows(script, edits)) throw new EveryRowNeeded();
  const pieces = splice(script, edits, movesParameters);
  const writer = movesParameters ? placeholderWriter(script, pieces) : undefined;
  const textOf = (piece: Piece<V>): string => {
    if (typeof piece === 'string') return piece === MARK ? '' : piece;
    if (!writer) return script.sql.slice((piece as Token).start, (piece as Token).end);
    return 'row' in piece ? textOfCopies(piece, writer) : writer.write(piece);
  };
  let length = 0;
  let markAt: number | undefined;
  // In place, as a second list of that length would have to grow and be collected.
  for (let at = 0; at < pieces.length; at++) {
    if (pieces[at] === MARK) markAt = length;
    length += (pieces[at] = textOf(pieces[at])).length;
  }
  refuseLength(length);
  const repeated = writer?.repeated?.size ? [...writer.repeated] : undefined;
  return { sql: (pieces as string[]).join(''), slots: writer?.slots, repeated, markAt };
}
