import type { Identifier } from '../../sql/names';
import type { Leaf } from '../../sql/references';
import type { Join, TableRef } from '../../sql/structure';
import type { Column, Table } from '../table';

/** A stored column, at one of the places where the statement names its table. */
export interface Origin {
  readonly ref: TableRef;
  readonly table: Table;
  readonly column: Column;
}

/** A column of a table, a subquery or a CTE. */
export interface Output {
  readonly name?: Identifier;
  /** For an expression without an alias: the names in it, one of which the server may give it. */
  readonly hints?: readonly Identifier[];
  /** It stands for any number of columns whose names are not known, as a function's does. */
  readonly isOpen?: boolean;
  /** It is all of its table's row. */
  readonly isRow?: boolean;
  /** No `*` gives it. */
  readonly isHidden?: boolean;
  /** The table in FROM that has it. Missing for an item of a select list. */
  readonly leaf?: Leaf;
  /** The stored columns that its value is made of. */
  readonly origins: readonly Origin[];
  /** Set if it is just that column. */
  readonly plain?: Origin;
  /** For the one column that USING or NATURAL makes of two. */
  readonly merges?: { readonly side: Join['side']; readonly left: Output; readonly right: Output };
}

export const originsOf = (outputs: readonly Output[]): Origin[] => [
  ...new Set(outputs.flatMap((each) => each.origins)),
];

/** The column, if the output reads it straight from its table. */
export const storedIn = ({ leaf, plain }: Output): Origin | undefined => (plain?.ref === leaf ? plain : undefined);
