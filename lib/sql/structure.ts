import type { Dialect } from './dialect';
import type { Lexed } from './lexer';
import type { Identifier } from './names';
import type { Span } from './token';

export interface Name extends Identifier {
  /** The index of its token. */
  readonly at: number;
}

export interface TableRef {
  readonly type: 'table';
  /** The name with everything that belongs to it: ONLY, alias, hints. */
  readonly span: Span;
  /** Schema first, table last. */
  readonly path: readonly Name[];
  readonly alias?: Name;
  readonly columnAliases?: Span;
  /** The token before which a missing alias belongs. Missing where the grammar has no place for one. */
  readonly aliasAt?: number;
  /** Set once the whole statement is read, since a CTE may be defined after its first use. */
  isCte: boolean;
  cte?: Cte;
  /** It should mean a CTE, but the server may take it for a table. */
  mayBeTable?: boolean;
}

/** A subquery or a function in FROM. */
export interface DerivedTable {
  readonly type: 'derived';
  /** With LATERAL, and with its alias. */
  readonly span: Span;
  readonly alias?: Name;
  readonly columnAliases?: Span;
  /** Missing for a function. */
  readonly query?: Query;
}

export interface Join {
  readonly type: 'join';
  readonly side: 'inner' | 'left' | 'right' | 'full';
  readonly left: FromItem;
  readonly right: FromItem;
  readonly on?: Span;
  /** USING or NATURAL. */
  readonly matchesByName: boolean;
  readonly using?: readonly Name[];
  /** Servers disagree on whether a later RIGHT JOIN can null the left operand. */
  readonly leftMayBeNulled?: boolean;
}

export interface BracketedSource {
  readonly type: 'bracketed';
  readonly inner: FromItem;
  readonly alias?: Name;
}

export type FromItem = TableRef | DerivedTable | Join | BracketedSource;

export interface Filtered {
  readonly where?: Span;
  /** The token before which a missing WHERE belongs. */
  readonly whereAt: number;
}

/** Anything with tables of its own, and so a scope for their names. */
export interface Block extends Filtered {
  span: Span;
  readonly from?: FromItem;
}

export interface SelectItem {
  readonly value: Span;
  readonly alias?: Name;
  readonly isStar: boolean;
}

export interface Select extends Block {
  readonly type: 'select';
  /** `TABLE t` and SQLite's `x IN t` are selects without the words. */
  readonly form: 'select' | 'table' | 'operand';
  readonly distinct: boolean;
  readonly items: readonly SelectItem[];
  /** The token after the select list. */
  readonly itemsEnd: number;
  readonly groupBy?: readonly Span[];
  readonly having?: Span;
}

export interface ValuesRow {
  readonly cells: readonly Span[];
  /** The closing bracket. */
  readonly close: number;
}

export interface Values {
  readonly type: 'values';
  readonly rows: readonly ValuesRow[];
}

export interface Query {
  readonly type: 'query';
  readonly span: Span;
  /** The operands of UNION, INTERSECT and EXCEPT; one where there is none. */
  readonly terms: readonly (Select | Values | Query)[];
  /** The token after the last term. */
  readonly termsEnd: number;
  readonly orderBy?: { readonly span: Span; readonly items: readonly Span[] };
  /** LIMIT, OFFSET and FETCH together. */
  readonly window?: { readonly span: Span; readonly limits: boolean };
}

export interface Assignment {
  readonly column: Name;
  readonly qualifier?: Name;
  /** Missing where the value is not one expression: `(a, b) = (SELECT ..)`, `a[1] = ..`. */
  readonly value?: Span;
}

export interface Assignments {
  readonly list: readonly Assignment[];
  readonly span: Span;
}

/** The update branch of an upsert. */
export interface Conflict extends Filtered {
  readonly assignments: Assignments;
  /** ON CONFLICT takes a WHERE; ON DUPLICATE KEY does not. */
  readonly takesWhere: boolean;
}

/** What a write does on a constraint violation or, for `ignore` on MySQL, on most errors. */
export type OnViolation = 'default' | 'replace' | 'ignore' | 'stop';

export interface Insert extends Block {
  readonly type: 'insert';
  readonly from: TableRef;
  readonly onViolation: OnViolation;
  readonly columns?: { readonly names: readonly Name[]; readonly close: number };
  readonly source:
    | Query
    | { readonly type: 'defaults'; readonly span: Span }
    | { readonly type: 'assignments'; readonly assignments: Assignments };
  readonly conflicts: readonly Conflict[];
  /** The name under which the update branch sees the refused row. */
  readonly rowAlias?: Name;
  /** The bracket of `AS new (a, b)`. */
  readonly rowAliasColumns?: Span;
  /** Whose values an identity column takes, where the statement says so. */
  readonly overriding?: 'system' | 'user';
}

export interface Update extends Block {
  readonly type: 'update';
  readonly from: FromItem;
  /** The tables that an assignment may belong to. */
  readonly targets: readonly TableRef[];
  readonly onViolation: OnViolation;
  readonly assignments: Assignments;
}

export interface Delete extends Block {
  readonly type: 'delete';
  readonly from: FromItem;
  readonly targets: readonly TableRef[];
}

export type Write = Insert | Update | Delete;

export type StatementKind = 'select' | 'insert' | 'update' | 'delete' | 'truncate' | 'transaction' | 'ddl' | 'other';

export interface Statement {
  readonly kind: StatementKind;
  readonly span: Span;
  /** Set when the statement is this query and nothing more. */
  readonly query?: Query;
  readonly transaction?: 'begin' | 'end';
}

export interface Cte {
  readonly name: Name;
  readonly columnAliases?: Span;
  readonly body: Query | Write;
}

/** What the parser collects from every depth of the text. */
export interface Findings {
  readonly blocks: (Select | Write)[];
  readonly queries: Query[];
  readonly tables: TableRef[];
  readonly ctes: Cte[];
  readonly truncated: TableRef[];
  /** Table names that stand alone outside FROM: `FOR UPDATE OF t`, `DELETE t FROM`. */
  readonly mentions: Name[];
  readonly returning: SelectItem[];
  locksRows: boolean;
  /** `SELECT .. INTO`. */
  storesResult: boolean;
}

export interface Script extends Lexed, Findings {
  readonly dialect: Dialect;
  readonly statements: readonly Statement[];
  /** Why the text is not understood. The findings are then empty. */
  readonly obstacle?: string;
  /** Why the text can reach tables that it does not name. */
  readonly hazard?: string;
}
