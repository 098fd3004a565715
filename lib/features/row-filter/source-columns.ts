import { isInStar } from '../../catalog/table';
import { fold, type Identifier } from '../../sql/names';
import { nameAt, operandOf } from '../../sql/operands';
import { type Leaf, nameOf } from '../../sql/references';
import { branchesOf, joinsOf, leavesOf } from '../../sql/sources';
import type { Query, Script } from '../../sql/structure';
import { inside, splitList } from '../../sql/token';
import type { Rewrite } from './rewrite';

/** In order. One that is named after its expression is undefined. */
type Names = readonly (Identifier | undefined)[];

function aliasesOf(script: Script, { columnAliases }: Leaf): Names {
  const { tokens } = script;
  return columnAliases
    ? splitList(tokens, inside(tokens, columnAliases.from)).map(({ from }) => nameAt(script, from))
    : [];
}

function columnsOfLeaf(rewrite: Rewrite, leaf: Leaf): Names | undefined {
  const aliases = aliasesOf(rewrite.script, leaf);
  return ownColumnsOf(rewrite, leaf)?.map((name, at) => aliases[at] ?? name);
}

function ownColumnsOf(rewrite: Rewrite, leaf: Leaf): Names | undefined {
  if (leaf.type === 'derived') return leaf.query && columnsOfQuery(rewrite, leaf.query);
  const table = rewrite.tableOf(leaf);
  if (table?.hiddenColumns.length !== 0) return undefined;
  return table.columns
    .filter((column) => isInStar(column, rewrite.dialect))
    .map(({ name }) => ({ text: name, quoted: true }));
}

/** The columns that a query gives, where the text and the catalog tell them all. */
export function columnsOfQuery(rewrite: Rewrite, query: Query): Names | undefined {
  const { script, dialect } = rewrite;
  const [first] = branchesOf(query);
  if (first.type === 'values') return first.rows[0].cells.map(() => undefined);
  const items = first.items.flatMap(({ value, alias, isStar }): (Names | undefined)[] => {
    const operand = operandOf(script, value);
    if (!isStar) return [[alias ?? (operand.type === 'column' ? operand.column : undefined)]];
    if (first.form !== 'select' || value.to - value.from === 1) {
      const mergesColumns = joinsOf(first.from).some((join) => join.matchesByName);
      return mergesColumns ? [undefined] : leavesOf(first.from).map((leaf) => columnsOfLeaf(rewrite, leaf));
    }
    const keyOf = (name: Identifier | undefined): string | undefined => name && fold(name, dialect.tableCase);
    const qualifier = keyOf(nameAt(script, value.to - 3));
    const named = leavesOf(first.from).filter((leaf) => qualifier !== undefined && keyOf(nameOf(leaf)) === qualifier);
    return [named.length === 1 ? columnsOfLeaf(rewrite, named[0]) : undefined];
  });
  return items.every((names) => names !== undefined) ? items.flat() : undefined;
}

/** Every name that the text gives to a column: in a select list, after a CTE's name, or in JSON_TABLE. */
function namesGiven(script: Script): Names {
  const { tokens, blocks } = script;
  const items = blocks.flatMap((block) => (block.type === 'select' ? block.items : []));
  const lists = tokens.flatMap((token, at) => {
    const namesColumns =
      token.key === '(' &&
      (tokens[at - 1]?.key === 'COLUMNS' ||
        (tokens[token.link + 1].key === 'AS' && tokens[token.link + 2].key === '('));
    return namesColumns ? splitList(tokens, inside(tokens, at)) : [];
  });
  return [...items.flatMap(({ alias }) => alias ?? []), ...lists.map(({ from }) => nameAt(script, from))];
}

/** Errs towards yes for a CTE or a function, whose columns may come from anywhere in the statement. */
export function mayBeColumn(rewrite: Rewrite, leaf: Leaf, name: Identifier): boolean {
  const { script, dialect } = rewrite;
  const isAmong = (names: Names): boolean =>
    names.some((each) => each && fold(each, dialect.columnCase) === fold(name, dialect.columnCase));
  if (isAmong(aliasesOf(script, leaf))) return true;
  const hasColumn = (each: Leaf): boolean => rewrite.hasColumn(each, name);
  if (leaf.type === 'table' && !leaf.isCte) return hasColumn(leaf);
  const columns = columnsOfLeaf(rewrite, leaf);
  return columns ? isAmong(columns) : isAmong(namesGiven(script)) || script.tables.some(hasColumn);
}
