import type { Dialect } from './dialect';
import { isDigit, type Token, type TokenizedSql } from './token';

/**
 * Copies of a row of an INSERT's VALUES that have no tokens. They differ from the row in nothing but the positions of
 * their placeholders, so its edits are theirs. One more copy follows them, with tokens. A row ends where the next starts.
 */
export interface Repetition {
  /** The index of the row's closing bracket. */
  readonly close: number;
  /** The offsets of the row, of the first copy, of the one with tokens, and of what follows that. */
  readonly offsets: readonly [row: number, copies: number, last: number, end: number];
  readonly count: number;
  /** Of the row's first placeholder. */
  readonly position: number;
  /** How many placeholders a row has, and how many tokens. */
  readonly width: number;
  readonly tokenCount: number;
}

/** The statement must be read again, with tokens for all its rows. */
export class EveryRowNeeded extends Error {}

interface Lexing extends TokenizedSql {
  readonly dialect: Dialect;
  readonly parameterCount: number;
}

const MIN_COPIES = 3;
const KEYS = new Set(['(', ')', ',', 'DEFAULT', 'NULL', 'TRUE', 'FALSE']);
const [DOLLAR, ZERO] = [36, 48];

/** How many placeholders the last tokens have, if those are new and in order, and the rest is plain. */
function widthOf({ sql, tokens, dialect, parameterCount }: Lexing, from: number, end: number): number | undefined {
  let position = parameterCount;
  for (let at = tokens.length - 1, next = end; at >= from; next = tokens[at--].start) {
    const token = tokens[at];
    for (let gap = token.end; gap < next; gap++) if (sql.charCodeAt(gap) > 32) return undefined;
    if (
      token.type === 'parameter'
        ? !isAt(sql, token, --position, dialect.placeholders === 'numbered')
        : token.type !== 'number' && !KEYS.has(token.key)
    )
      return undefined;
  }
  return parameterCount - position;
}

const isAt = (sql: string, { start, end, link }: Token, position: number, isNumbered: boolean): boolean =>
  link === position && (isNumbered || (sql[start] === '?' && end === start + 1));

/** The end of a copy of the text that starts at `at`, and whose `$n` are higher by `shift`. */
function endOfCopy(sql: string, from: number, to: number, at: number, shift: number): number | undefined {
  while (from < to) {
    const code = sql.charCodeAt(from++);
    if (code !== sql.charCodeAt(at++)) return undefined;
    if (code !== DOLLAR) continue;
    let [own, other] = [0, 0];
    while (isDigit(sql.charCodeAt(from))) own = 10 * own + sql.charCodeAt(from++) - ZERO;
    while (isDigit(sql.charCodeAt(at))) other = 10 * other + sql.charCodeAt(at++) - ZERO;
    if (other !== own + shift) return undefined;
  }
  return at;
}

/** Called with the tokens up to the comma behind the row that `opening` begins. The next row starts at `next`. */
export function repetitionOf(text: Lexing, opening: number, next: number): Repetition | undefined {
  const { sql, tokens, parameterCount } = text;
  const width = widthOf(text, opening, next);
  if (width === undefined) return undefined;
  const { start, link: close } = tokens[opening];
  let [last, end, count] = [next, next, -1];
  for (let after; (after = endOfCopy(sql, start, next, end, (count + 2) * width)) !== undefined; count++) {
    last = end;
    end = after;
  }
  if (count < MIN_COPIES) return undefined;
  const tokenCount = tokens.length - opening;
  return { close, offsets: [start, next, last, end], count, position: parameterCount - width, width, tokenCount };
}
