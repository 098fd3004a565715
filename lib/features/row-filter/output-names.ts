import { Closes, SUBSTITUTES } from '../../sql/edits';
import { firstFrom } from '../../sql/lookups';
import { quoteName } from '../../sql/names';
import { operandOf } from '../../sql/operands';
import { branchesOf, leavesOf } from '../../sql/sources';
import type { Query, SelectItem } from '../../sql/structure';
import { textOf } from '../../sql/token';
import type { Rewrite } from './rewrite';

const MYSQL_NAME_LENGTH = 255;
const MYSQL_COLUMN_LENGTH = 64;

/** Where an output column is named after its text, a filter inside it would rename it. This pins the name. */
export function keepOutputNames({ script, dialect, editor, veils }: Rewrite): void {
  if (!dialect.namesColumnsByText) return;
  const substitutedEnds = new Map(
    editor.edits.filter(({ rank }) => rank === SUBSTITUTES).map(({ start, end }) => [start, end]),
  );
  if (script.blocks.length < 2 && substitutedEnds.size === 0) return;
  const { tokens } = script;
  const itemsOf = (query: Query | undefined): readonly SelectItem[] => {
    const branch = query && branchesOf(query)[0];
    return branch?.type === 'select' ? branch.items : [];
  };
  // A `*` hands on the names of a derived table's columns, and MySQL takes no long one there.
  const inner = (veils.acted.size > 0 ? script.blocks.flatMap(({ from }) => leavesOf(from)) : [])
    .map((leaf) => (leaf.type === 'derived' ? leaf.query : leaf.cte?.body))
    .flatMap((body) => (body?.type === 'query' ? itemsOf(body) : []))
    .filter(({ value }) => dialect.placeholders !== 'client' || textOf(script, value).length <= MYSQL_COLUMN_LENGTH);
  const items = [...script.statements.flatMap(({ query }) => itemsOf(query)), ...script.returning, ...new Set(inner)];
  const filled = dialect.placeholders === 'client';
  const offsets = editor.edits.map((edit) => edit.start).sort((a, b) => a - b);
  for (const { value, alias, isStar } of items) {
    if (alias || isStar || operandOf(script, value).type === 'column') continue;
    const [start, end] = [tokens[value.from].start, tokens[value.to - 1].end];
    if (!substitutedEnds.has(start) && !(offsets[firstFrom(offsets, start + 1, Number)] < end)) continue;
    // The parser takes a string, and a word behind a keyword, for part of the value. Here it can only be an alias.
    const [before, last] = tokens.slice(value.to - 2, value.to);
    const followsName = substitutedEnds.get(start) === before.end && last.type !== 'symbol';
    if (followsName || (before.key === ')' && last.type === 'string')) continue;
    const text = textOf(script, value);
    // With the client's placeholders filled in, the name is not known here.
    if (filled && text.includes('?')) continue;
    editor.close(
      value.to,
      Closes.expression,
      ` AS ${quoteName(filled ? text.slice(0, MYSQL_NAME_LENGTH) : text, dialect)}`,
    );
  }
}
