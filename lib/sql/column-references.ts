import { perScript } from './lookups';
import { nameAt } from './operands';
import { identifierOf } from './quoting';
import { isKeyword, type Reference } from './references';
import { isInReturning, isInUpdateBranch, joinsIn, leavesIn, scopesAround } from './scopes';
import type { Assignments, Name, Script, Select, SelectItem, Write } from './structure';
import { only, type Span } from './token';

const words = (text: string): ReadonlySet<string> => new Set(text.split(' '));

/** No server takes one of these for a column, unless it is quoted. */
const RESERVED = words(
  'ALL AND AS CASE COLLATE DEFAULT DISTINCT ELSE EXCEPT FROM GROUP HAVING IN INTO IS JOIN LIMIT NOT NULL ON OR ORDER ' +
    'SELECT TABLE THEN UNION USING WHEN WHERE',
);

/** Behind an operand these are keywords. Elsewhere they may be columns. */
export const MAY_BE_KEYWORDS = words(
  'ASC DESC END BY LIKE ILIKE BETWEEN TRUE FALSE LEFT RIGHT FULL INNER OUTER CROSS NULLS FIRST LAST OFFSET FOR ' +
    'UPDATE SET RETURNING SECOND MINUTE HOUR DAY WEEK MONTH QUARTER YEAR',
);

const TYPED_LITERALS = words('DATE TIME TIMESTAMP');
/** What follows these is a label, a type or a collation. */
const BEFORE_OTHER_NAMES = words('AS :: COLLATE');
/** MySQL's functions that take a column's name, and not its value. */
const TAKE_A_NAME = words('VALUES VALUE DEFAULT');

function assignmentsOf(block: Select | Write): Assignments[] {
  if (block.type !== 'insert') return block.type === 'update' ? [block.assignments] : [];
  const own = block.source.type === 'assignments' ? [block.source.assignments] : [];
  return [...own, ...block.conflicts.map(({ assignments }) => assignments)];
}

export const assignmentsIn = (block: Select | Write): Assignments['list'] =>
  assignmentsOf(block).flatMap(({ list }) => list);

const allItemsOf = ({ blocks, returning }: Script): SelectItem[] =>
  blocks.flatMap((block) => (block.type === 'select' ? block.items : [])).concat(returning);

/** The names that the statement gives, or that mean something else than a value. */
function otherNames(script: Script): (Span | Name | undefined)[] {
  const { blocks, tables, ctes, mentions, dialect } = script;
  const inFrom = blocks.flatMap(({ from }) => [
    ...(from ? leavesIn(from) : []).flatMap(({ alias, columnAliases }) => [alias, columnAliases]),
    ...(from ? joinsIn(from) : []).flatMap(({ using }) => using ?? []),
  ]);
  // An index in a hint is often named after its column.
  const hints = tables.map(({ span, aliasAt = span.to }) => ({ from: aliasAt, to: span.to }));
  return inFrom.concat(
    mentions,
    dialect.postgresGrammar ? [] : hints,
    tables.flatMap(({ path }) => path),
    ctes.flatMap(({ name, columnAliases }) => [name, columnAliases]),
    allItemsOf(script).map(({ alias }) => alias),
    blocks.flatMap(assignmentsIn).flatMap(({ column, qualifier }) => [column, qualifier]),
  );
}

/** An INSERT reads stored rows only in its subqueries, its update branch and its RETURNING. */
function isOfNewRow(script: Script, at: number): boolean {
  const [scope] = scopesAround(script, at);
  return scope?.type === 'insert' && !isInUpdateBranch(scope, at) && !isInReturning(script, scope, at);
}

/** SQLite takes a string for a name on either side of a dot. */
function partAt(script: Script, at: number): Name | undefined {
  const { sql, tokens, dialect } = script;
  const isDotted = tokens[at - 1]?.key === '.' || tokens[at + 1]?.key === '.';
  const identifier = isDotted ? identifierOf(sql, tokens[at], dialect) : undefined;
  return identifier ? { ...identifier, at } : nameAt(script, at);
}

function isValue(script: Script, reference: Reference, startsItem: boolean): boolean {
  const { tokens, dialect } = script;
  const { from, to } = reference.span;
  const [before, { key }, after] = [tokens[from - 1]?.key, tokens[from], tokens[to]];
  // A call, a named argument, or a field of a row.
  if (after.key === '(' || after.key === '=>' || (before === '.' && /^[)\]]$/.test(tokens[from - 2].key))) return false;
  if (BEFORE_OTHER_NAMES.has(before)) return false;
  if (dialect.joinedWrites && before === '(' && after.key === ')' && TAKE_A_NAME.has(tokens[from - 2]?.key))
    return false;
  if (to - from > 1) return true;
  if (RESERVED.has(key) || (after.type === 'string' && TYPED_LITERALS.has(key) && !dialect.stringsAsNames))
    return false;
  return startsItem || !MAY_BE_KEYWORDS.has(key) || !isKeyword(script, reference);
}

/** Every name in the text that may read a column or a whole row, in order. It errs towards more. */
export const columnReferencesOf = perScript((script: Script): Reference[] => {
  const { tokens, dialect } = script;
  const isOther = new Uint8Array(tokens.length);
  for (const each of otherNames(script)) {
    const { from, to } = each && 'at' in each ? only(each.at) : (each ?? { from: 0, to: 0 });
    isOther.fill(1, from, to);
  }
  const itemStarts = new Set(allItemsOf(script).map(({ value }) => value.from));
  const references: Reference[] = [];
  for (let at = 0; at < tokens.length; at++) {
    const from = at;
    // JSON_TABLE's own columns.
    if (dialect.joinedWrites && tokens[at].key === '(' && tokens[at - 1]?.key === 'COLUMNS') at = tokens[at].link;
    let name = isOther[at] ? undefined : partAt(script, at);
    if (!name) continue;
    const qualifiers: Name[] = [];
    for (; name && tokens[at + 1].key === '.' && at + 3 < tokens.length; name = partAt(script, (at += 2)))
      qualifiers.push(name);
    const reference = { span: { from, to: at + 1 }, qualifiers, name };
    if (!isOther[at] && isValue(script, reference, itemStarts.has(from)) && !isOfNewRow(script, from))
      references.push(reference);
  }
  return references;
});
