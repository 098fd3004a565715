import { MAX_ADDED_PARTS, SqlTooComplex } from './failures';
import { type Span, textOf, type TokenizedSql } from './token';

/** SQL to splice in: text, a value to bind (`V`), a copy of the caller's tokens with their own edits, or a list that may still grow. */
export type Part<V> = string | { readonly bind: V } | { readonly copy: Span } | { readonly parts: readonly Part<V>[] };

export const tooMuchAdded = (): SqlTooComplex =>
  new SqlTooComplex(`its filters and checks would have more than ${MAX_ADDED_PARTS} parts`);

export interface Edit<V> {
  readonly start: number;
  readonly end: number;
  /** Orders edits at one offset. */
  readonly rank: number;
  readonly parts: readonly Part<V>[];
}

/** What an insertion after a token is, in the order that SQL wants them when they meet. */
export const Closes = { expression: 0, list: 1, where: 2, order: 3, limit: 4, wrapper: 5, comment: 6 } as const;
const LEADS = 7;
const OPENS_WRAPPER = 8;
const OPENS = 9;
const REPLACES = 10;
export const SUBSTITUTES = 11;

/** Collects edits to one text, by token. */
export class Editor<V> {
  readonly edits: Edit<V>[] = [];
  private readonly substituted = new Map<number, number>();

  private added = 0;

  constructor(private readonly text: TokenizedSql) {}

  /** Counts parts that are on their way into an edit. */
  spend(parts: number): void {
    if ((this.added += parts) > MAX_ADDED_PARTS) throw tooMuchAdded();
  }

  private add(start: number, end: number, rank: number, parts: Part<V>[]): void {
    this.spend(parts.length);
    this.edits.push({ start, end, rank, parts });
  }

  /** Inserts straight after the token before `at`, and so ahead of any comment. */
  close(at: number, rank: number, ...parts: Part<V>[]): void {
    const { end } = this.text.tokens[at - 1];
    this.add(end, end, rank, parts);
  }

  open(at: number, ...parts: Part<V>[]): void {
    const { start } = this.text.tokens[at];
    this.add(start, start, OPENS, parts);
  }

  /** Inserts before the token, and before every other insertion there. */
  lead(at: number, ...parts: Part<V>[]): void {
    const { start } = this.text.tokens[at];
    this.add(start, start, LEADS, parts);
  }

  /** Surrounds the span and every other insertion at its ends. */
  wrap(span: Span, before: Part<V>[], after: Part<V>[]): void {
    const { start } = this.text.tokens[span.from];
    this.add(start, start, OPENS_WRAPPER, before);
    this.close(span.to, Closes.wrapper, ...after);
  }

  /** Replaces the span, and drops the edits inside it. */
  replace(span: Span, ...parts: Part<V>[]): void {
    const { tokens } = this.text;
    this.add(tokens[span.from].start, tokens[span.to - 1].end, REPLACES, parts);
  }

  /** Changes a name, also in every copy that holds it. A later change of the same name wins. */
  substitute(span: Span, ...parts: Part<V>[]): void {
    const { tokens } = this.text;
    const at = this.substituted.get(span.from) ?? this.edits.length;
    this.edits[at] = { start: tokens[span.from].start, end: tokens[span.to - 1].end, rank: SUBSTITUTES, parts };
    this.substituted.set(span.from, at);
  }

  /** A name as it now reads. */
  nameAt(span: Span): string {
    const at = this.substituted.get(span.from);
    return at === undefined ? textOf(this.text, span) : (this.edits[at].parts[0] as string);
  }
}

export function joinParts<V>(items: readonly (readonly Part<V>[])[], separator: string): Part<V>[] {
  const parts: Part<V>[] = [];
  for (const item of items) {
    if (parts.length > 0) parts.push(separator);
    for (const part of item) parts.push(part);
  }
  return parts;
}
