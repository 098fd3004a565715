import { SQLITE } from '../../sql/dialect';
import { lex, type Lexed } from '../../sql/lexer';
import { identifierOf } from '../../sql/quoting';
import { inside, skip, splitList, textOf } from '../../sql/token';

/** What no pragma gives, from the items of a table's definition. */
export class Definition {
  private readonly text: Lexed;
  /** For each item, the places of its tokens outside brackets. */
  private readonly items: number[][];

  constructor(sql: string) {
    const { tokens } = (this.text = lex(sql, SQLITE));
    const opening = tokens.findIndex(({ key }) => key === '(');
    this.items = (opening < 0 ? [] : splitList(tokens, inside(tokens, opening))).map(({ from, to }) => {
      const places = [];
      for (let at = from; at < to; at = skip(tokens, at)) places.push(at);
      return places;
    });
  }

  get autoIncrements(): boolean {
    return this.text.tokens.some(({ key }) => key === 'AUTOINCREMENT');
  }

  expressionOf(column: number): string {
    const at = this.find(column, 'AS');
    return at === undefined ? '' : textOf(this.text, inside(this.text.tokens, at + 1));
  }

  /** Undefined for a column that has no definition, as a view's. */
  collationOf(column: number): string | undefined {
    if (column >= this.items.length) return undefined;
    const { sql, tokens } = this.text;
    const at = this.find(column, 'COLLATE');
    return (at === undefined ? undefined : identifierOf(sql, tokens[at + 1], SQLITE)?.text) ?? 'BINARY';
  }

  /** For each of its foreign keys, in their order. */
  get areDeferred(): boolean[] {
    const words = this.items.flat().map((at) => this.text.tokens[at].key);
    return words
      .join(' ')
      .split('REFERENCES')
      .slice(1)
      .map((clause) => /(?<!NOT )DEFERRABLE INITIALLY DEFERRED/.test(clause));
  }

  private find(column: number, word: string): number | undefined {
    return this.items[column]?.findLast((at) => this.text.tokens[at].key === word);
  }
}
