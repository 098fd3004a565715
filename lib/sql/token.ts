export type TokenType = 'word' | 'quoted' | 'string' | 'number' | 'parameter' | 'variable' | 'symbol' | 'end';

export interface Token {
  readonly type: TokenType;
  readonly start: number;
  readonly end: number;
  /** A symbol's text, or a possible keyword in upper case. Empty for everything else. */
  readonly key: string;
  /** For an opening bracket, the index of its closing one. For a parameter, its zero-based position. */
  link: number;
}

/** Tokens `from` up to, but not including, `to`. */
export interface Span {
  readonly from: number;
  readonly to: number;
}

export interface TokenizedSql {
  readonly sql: string;
  /** Ends in one token of type `end`. Comments and white space leave none. */
  readonly tokens: readonly Token[];
}

export const isDigit = (code: number): boolean => code >= 48 && code <= 57;

export function isOpening(token: Token): boolean {
  return token.type === 'symbol' && token.link > 0;
}

/** The index after the token, or after the whole bracket that it opens. */
export function skip(tokens: readonly Token[], at: number): number {
  return isOpening(tokens[at]) ? tokens[at].link + 1 : at + 1;
}

export function textOf({ sql, tokens }: TokenizedSql, { from, to }: Span): string {
  return sql.slice(tokens[from].start, tokens[to - 1].end);
}

export function only(at: number): Span {
  return { from: at, to: at + 1 };
}

export function inside(tokens: readonly Token[], opening: number): Span {
  return { from: opening + 1, to: tokens[opening].link };
}

export function unbracket(tokens: readonly Token[], span: Span): Span {
  let { from, to } = span;
  while (tokens[from].key === '(' && tokens[from].link === to - 1) {
    from++;
    to--;
  }
  return { from, to };
}

/** Splits at the commas outside brackets. */
export function splitList(tokens: readonly Token[], { from, to }: Span): Span[] {
  const items: Span[] = [];
  let start = from;
  for (let at = from; at < to; at = skip(tokens, at)) {
    if (tokens[at].key !== ',') continue;
    items.push({ from: start, to: at });
    start = at + 1;
  }
  if (start < to) items.push({ from: start, to });
  // A copy has no spare capacity, which counts when there is a list for each of 10,000 rows.
  return items.slice();
}

/** The items of `(a, b)`, if the span is one bracket and nothing more. */
export function bracketedList(tokens: readonly Token[], { from, to }: Span): Span[] | undefined {
  return tokens[from].key === '(' && tokens[from].link === to - 1 ? splitList(tokens, inside(tokens, from)) : undefined;
}

/** The text of MySQL's optimizer hints behind the token, as behind a SELECT. */
export function hintsAfter({ sql, tokens }: TokenizedSql, at: number): string {
  const gap = sql.slice(tokens[at].end, tokens[at + 1].start).trimStart();
  return gap.startsWith('/*+') ? gap.slice(3, gap.indexOf('*/')) : '';
}
