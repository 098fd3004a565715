import type { Dialect } from './dialect';
import { MAX_BLOCKS, MAX_NESTING, MAX_SQL_LENGTH, MAX_TOKENS, SqlNotUnderstood, SqlTooComplex } from './failures';
import { endOfEscapeString, endOfQuoted } from './quoting';
import { type Repetition, repetitionOf } from './repeated-rows';
import { isDigit, type Token, type TokenizedSql, type TokenType } from './token';

export interface Lexed extends TokenizedSql {
  /** How many values the placeholders take. */
  readonly parameterCount: number;
  /** A comment holds code that the server would run. */
  readonly hasExecutableComment: boolean;
  /** Empty, unless it was asked to leave out rows that repeat. */
  readonly repetitions: readonly Repetition[];
}

const NUMBER = /0[xX][\da-fA-F]+|(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?/y;
const GROUPED_NUMBER = /0[xX][\da-fA-F_]+|(?:\d[\d_]*(?:\.[\d_]*)?|\.\d[\d_]*)(?:[eE][+-]?\d[\d_]*)?/y;
const VARIABLE = /@+[\w$.\u0080-\uffff]*/y;
const DOLLAR_TAG = /\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/y;
const OPERATOR = /<=>|->>|<=|>=|<>|!=|==|=>|->|<<|>>|\|\||&&|::|:=/y;
const CLOSING: Readonly<Record<string, string>> = { '(': ')', '[': ']', '{': '}' };

const isLetter = (code: number): boolean =>
  (code >= 97 && code <= 122) || (code >= 65 && code <= 90) || code === 95 || code >= 128;
const isWordPart = (code: number): boolean => isLetter(code) || isDigit(code) || code === 36;

class Lexer {
  readonly tokens: Token[] = [];
  parameterCount = 0;
  hasExecutableComment = false;
  readonly repetitions: Repetition[] = [];
  private at = 0;
  private maxTokens = MAX_TOKENS;
  /** The opening bracket of the last row of an INSERT's VALUES. */
  private row: number | undefined = undefined;
  private blocks = 0;
  private readonly open: Token[] = [];
  private positionsByName?: Map<string, number>;

  constructor(
    readonly sql: string,
    readonly dialect: Dialect,
    private readonly skipsRepeats: boolean,
  ) {}

  run(): void {
    const { sql } = this;
    while (this.at < sql.length) {
      const code = sql.charCodeAt(this.at);
      if (code === 32 || (code >= 9 && code <= 13)) this.at++;
      else if (isLetter(code)) this.word();
      else if (isDigit(code)) this.number();
      else this.other(sql[this.at]);
    }
    if (this.open.length > 0) throw new SqlNotUnderstood('a bracket is never closed');
    this.push('end', sql.length);
  }

  private push(type: TokenType, end: number, key = '', link = -1): Token {
    const token: Token = { type, start: this.at, end, key, link };
    if (this.tokens.push(token) > this.maxTokens + 1) throw new SqlTooComplex(`it has more than ${MAX_TOKENS} tokens`);
    if ((key === 'SELECT' || key === ';' || key === 'TABLE') && ++this.blocks > MAX_BLOCKS)
      throw new SqlTooComplex(`it has more than ${MAX_BLOCKS} queries and statements`);
    this.at = end;
    return token;
  }

  private matchEnd(pattern: RegExp): number {
    pattern.lastIndex = this.at;
    return pattern.test(this.sql) ? pattern.lastIndex : -1;
  }

  private endOfWord(from: number): number {
    let end = from;
    while (isWordPart(this.sql.charCodeAt(end))) end++;
    return end;
  }

  /** A word after a qualifier is a name, even if it is spelt like a keyword. A dot after anything else hides none. */
  private get followsDot(): boolean {
    const { tokens } = this;
    if (tokens.length < 2 || tokens[tokens.length - 1].key !== '.') return false;
    const { type, key } = tokens[tokens.length - 2];
    return type === 'word' || type === 'quoted' || type === 'parameter' || key === ')' || key === ']';
  }

  private word(): void {
    const { sql, at, dialect } = this;
    // SQLite skips a byte-order mark wherever a token could start.
    if (sql.charCodeAt(at) === 0xfeff && dialect.stringsAsNames) return void this.at++;
    let end = at;
    let bits = 0;
    for (let code = sql.charCodeAt(end); isWordPart(code); code = sql.charCodeAt(++end)) bits |= code;
    const key = bits < 128 ? sql.slice(at, end).toUpperCase() : '';
    if (dialect.extendedQuoting && key === 'E' && sql[end] === "'") this.push('string', endOfEscapeString(sql, end));
    else if (dialect.extendedQuoting && key === 'U' && sql.startsWith('&"', end)) {
      this.push('quoted', endOfQuoted(sql, end + 1, false));
    } else this.push('word', end, this.followsDot ? '' : key);
  }

  private number(): void {
    const end = this.matchEnd(this.dialect.hashComments ? NUMBER : GROUPED_NUMBER);
    if (this.dialect.hashComments) {
      // MySQL names may start with digits; a fraction or an exponent ends the number whatever follows.
      const isWhole = /^(\d+|0[xX].*)$/.test(this.sql.slice(this.at, end));
      if (this.followsDot || (isWhole && isWordPart(this.sql.charCodeAt(end)))) {
        return void this.push('word', this.endOfWord(this.at));
      }
    }
    this.push('number', end);
  }

  private other(char: string): void {
    const { sql, at, dialect } = this;
    switch (char) {
      case ',':
        return void this.push('symbol', at + 1, char);
      case '.':
        return this.dot();
      case "'":
        return void this.push('string', endOfQuoted(sql, at, dialect.backslashEscapes));
      case '"':
        if (dialect.doubleQuotesAreNames) return void this.push('quoted', endOfQuoted(sql, at, false));
        return void this.push('string', endOfQuoted(sql, at, dialect.backslashEscapes));
      case '`':
        if (dialect.backticks) return void this.push('quoted', endOfQuoted(sql, at, false));
        break;
      case '[':
        if (dialect.squareBracketNames) return void this.push('quoted', this.after(']', at));
        return this.openBracket(char);
      case '(':
        if (this.skipsRepeats && this.open.length === 0) this.skipRepeats();
        return this.openBracket(char);
      case '{':
        return this.openBracket(char);
      case ')':
      case ']':
      case '}':
        return this.closeBracket(char);
      case '-':
        if (sql[at + 1] === '-' && !(dialect.hashComments && this.isVisible(at + 2))) return this.lineComment();
        break;
      case '#':
        if (dialect.hashComments) return this.lineComment();
        break;
      case '/':
        if (sql[at + 1] === '*') return this.blockComment();
        break;
      case '$':
      case '?':
      case ':':
      case '@':
        if (this.placeholder(char)) return;
        break;
      case '\\':
      case '\0':
        throw new SqlNotUnderstood('it holds a stray backslash or NUL');
    }
    const end = Math.max(this.matchEnd(OPERATOR), at + 1);
    this.push('symbol', end, sql.slice(at, end));
  }

  private isVisible(offset: number): boolean {
    const code = this.sql.charCodeAt(offset);
    return code > 32 && code !== 127;
  }

  private after(closing: string, from: number): number {
    const found = this.sql.indexOf(closing, from);
    if (found < 0) throw new SqlNotUnderstood('a quote is never closed');
    return found + closing.length;
  }

  private dot(): void {
    const previous = this.tokens[this.tokens.length - 1] as Token | undefined;
    const qualifies = previous?.end === this.at && (previous.type === 'word' || previous.type === 'quoted');
    if (isDigit(this.sql.charCodeAt(this.at + 1)) && !(qualifies && this.dialect.hashComments)) this.number();
    else this.push('symbol', this.at + 1, '.');
  }

  /** Called at each bracket that is in no other. */
  private skipRepeats(): void {
    const { tokens, row } = this;
    const key = tokens.at(-1)?.key;
    const isNext = key === ',' && row !== undefined && tokens[row].link === tokens.length - 2;
    const isFirst = key === 'VALUES' && this.blocks === 0 && ['INSERT', 'REPLACE'].includes(tokens[0].key);
    this.row = isNext || isFirst ? tokens.length : undefined;
    const repetition = isNext && repetitionOf(this, row, this.at);
    if (!repetition) return;
    this.repetitions.push(repetition);
    this.at = repetition.offsets[2];
    this.parameterCount += repetition.count * repetition.width;
    this.maxTokens -= repetition.count * repetition.tokenCount;
  }

  private openBracket(char: string): void {
    if (this.open.push(this.push('symbol', this.at + 1, char)) > MAX_NESTING) {
      throw new SqlTooComplex(`its brackets nest deeper than ${MAX_NESTING} levels`);
    }
  }

  private closeBracket(char: string): void {
    const opening = this.open.pop();
    if (!opening || CLOSING[opening.key] !== char) throw new SqlNotUnderstood('its brackets do not match');
    opening.link = this.tokens.length;
    this.push('symbol', this.at + 1, char);
  }

  private lineComment(): void {
    const { sql } = this;
    const carriageReturnEnds = this.dialect.nestedComments;
    while (this.at < sql.length && sql[this.at] !== '\n' && !(carriageReturnEnds && sql[this.at] === '\r')) this.at++;
  }

  private blockComment(): void {
    const { sql, dialect } = this;
    let at = this.at + 2;
    if (dialect.hashComments && (sql[at] === '!' || sql.startsWith('M!', at))) this.hasExecutableComment = true;
    for (let depth = 1; depth > 0 && at < sql.length; at++) {
      const closes = sql[at] === '*' && sql[at + 1] === '/';
      if (!closes && !(dialect.nestedComments && sql[at] === '/' && sql[at + 1] === '*')) continue;
      depth += closes ? -1 : 1;
      at++;
    }
    this.at = at;
  }

  private parameter(end: number, position: number): true {
    this.parameterCount = Math.max(this.parameterCount, position + 1);
    this.push('parameter', end, '', position);
    return true;
  }

  private namedParameter(): boolean {
    const end = this.endOfWord(this.at + 1);
    if (end === this.at + 1) return false;
    const name = this.sql.slice(this.at, end);
    // Tcl-style names run on to a closing bracket, across quotes and comments.
    if (this.sql[end] === '(' || this.sql[end] === ':') throw new SqlNotUnderstood('it has an odd placeholder');
    const position = (this.positionsByName ??= new Map<string, number>()).get(name) ?? this.parameterCount;
    this.positionsByName.set(name, position);
    return this.parameter(end, position);
  }

  private placeholder(char: string): boolean {
    const { sql, at } = this;
    let digitsEnd = at + 1;
    while (isDigit(sql.charCodeAt(digitsEnd))) digitsEnd++;
    const numbered = digitsEnd > at + 1 ? Number(sql.slice(at + 1, digitsEnd)) - 1 : undefined;
    switch (this.dialect.placeholders) {
      case 'numbered': {
        if (char !== '$') return false;
        if (numbered !== undefined) return this.parameter(digitsEnd, numbered);
        const tagEnd = this.matchEnd(DOLLAR_TAG);
        if (tagEnd > 0) this.push('string', this.after(sql.slice(at, tagEnd), tagEnd));
        return tagEnd > 0;
      }
      case 'server':
        return char === '?' ? this.parameter(digitsEnd, numbered ?? this.parameterCount) : this.namedParameter();
      case 'client':
        if (char === '?') return this.parameter(sql[at + 1] === '?' ? at + 2 : at + 1, this.parameterCount);
        if (char === ':') return this.namedParameter();
        if (char === '@') this.push('variable', this.matchEnd(VARIABLE));
        else this.push('word', this.endOfWord(at + 1));
        return true;
    }
  }
}

export function lex(sql: string, dialect: Dialect, skipsRepeats = false): Lexed {
  if (sql.length > MAX_SQL_LENGTH) throw new SqlTooComplex(`it is longer than ${MAX_SQL_LENGTH} characters`);
  const lexer = new Lexer(sql, dialect, skipsRepeats);
  lexer.run();
  const { tokens, parameterCount, hasExecutableComment, repetitions } = lexer;
  return { sql, tokens, parameterCount, hasExecutableComment, repetitions };
}
