import type { Dialect } from '../dialect';
import { SqlNotUnderstood } from '../failures';
import { fold } from '../names';
import { identifierOf } from '../quoting';
import type { Cte, Findings, Name, Query, TableRef, Write } from '../structure';
import type { Token, TokenizedSql } from '../token';

/** The CTEs of one WITH clause, of which the first `visible` are in sight. */
export interface CteScope {
  readonly positions: Map<string, number>;
  /** Complete once the clause has been read. */
  readonly list: readonly Cte[];
  readonly visible: number;
  /** This is the view from inside one of their definitions. */
  readonly isDefining: boolean;
  readonly outer?: CteScope;
}

/** The productions that inner ones call back into. */
export interface Grammar {
  readonly query: (reader: Reader) => Query;
  readonly queryOrWrite: (reader: Reader) => Query | Write;
}

type Aliasing = Pick<TableRef, 'alias' | 'columnAliases' | 'aliasAt'>;

export function noFindings(): Findings {
  return {
    blocks: [],
    queries: [],
    tables: [],
    ctes: [],
    truncated: [],
    mentions: [],
    returning: [],
    locksRows: false,
    storesResult: false,
  };
}

/** A position in the tokens, and what has been found up to it. */
export class Reader {
  at = 0;
  ctes?: CteScope;
  readonly found = noFindings();
  readonly sql: string;
  readonly tokens: readonly Token[];
  private readonly undecided: [TableRef, CteScope][] = [];

  constructor(
    text: TokenizedSql,
    readonly dialect: Dialect,
    readonly grammar: Grammar,
  ) {
    this.sql = text.sql;
    this.tokens = text.tokens;
  }

  token(ahead = 0): Token {
    return this.tokens[Math.min(this.at + ahead, this.tokens.length - 1)];
  }

  key(ahead = 0): string {
    return this.token(ahead).key;
  }

  /** Steps over the keywords if all of them come next. */
  accept(first: string, second?: string, third?: string): boolean {
    if (this.tokens[this.at].key !== first) return false;
    if ((second && this.key(1) !== second) || (third && this.key(2) !== third)) return false;
    this.at += third ? 3 : second ? 2 : 1;
    return true;
  }

  acceptAll(keys: ReadonlySet<string>): string[] {
    const accepted: string[] = [];
    while (keys.has(this.key())) accepted.push(this.tokens[this.at++].key);
    return accepted;
  }

  expect(key: string): void {
    if (!this.accept(key)) this.fail(key);
  }

  fail(expected: string): never {
    throw new SqlNotUnderstood(`expected ${expected} at offset ${this.token().start}`);
  }

  nameAt(at: number): Name | undefined {
    const identifier = identifierOf(this.sql, this.tokens[at], this.dialect);
    return identifier && { text: identifier.text, quoted: identifier.quoted, at };
  }

  name(): Name {
    const name = this.nameAt(this.at) ?? this.fail('a name');
    this.at++;
    return name;
  }

  path(): Name[] {
    const path = [this.name()];
    while (this.key() === '.' && this.key(1) !== '*') {
      this.at++;
      path.push(this.name());
    }
    return path;
  }

  list<T>(item: (reader: Reader) => T): T[] {
    const items = [item(this)];
    while (this.accept(',')) items.push(item(this));
    return items;
  }

  /** Records the table that starts at token `from` and ends here. */
  addTable(from: number, path: Name[], mayBeCte: boolean, { alias, columnAliases, aliasAt }: Aliasing = {}): TableRef {
    const span = { from, to: this.at };
    const ref: TableRef = { type: 'table', span, path, alias, columnAliases, aliasAt, isCte: false };
    this.found.tables.push(ref);
    if (mayBeCte && this.ctes && ref.path.length === 1) this.undecided.push([ref, this.ctes]);
    return ref;
  }

  resolveCtes(): void {
    for (const [ref, innermost] of this.undecided) {
      const name = fold(ref.path[0], this.dialect.cteCase);
      let leftDefinition = false;
      for (let scope: CteScope | undefined = innermost; scope && !ref.isCte; scope = scope.outer) {
        const position = scope.positions.get(name) ?? Infinity;
        ref.isCte = position < scope.visible;
        if (ref.isCte) ref.cte = scope.list[position];
        if (ref.isCte && leftDefinition && this.dialect.losesOuterCtes) ref.mayBeTable = true;
        leftDefinition ||= scope.isDefining;
      }
    }
  }
}
