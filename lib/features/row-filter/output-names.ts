import { Closes, SUBSTITUTES } from '../../sql/edits';
import { firstFrom } from '../../sql/lookups';
import { quoteName } from '../../sql/names';
import { operandOf } from '../../sql/operands';
import { branchesOf } from '../../sql/sources';
import { textOf } from '../../sql/token';
import type { Rewrite } from './rewrite';

const MYSQL_NAME_LENGTH = 255;

/** Where an output column is named after its text, a filter inside it would rename it. This pins the name. */
export function keepOutputNames({ script, dialect, editor }: Rewrite): void {
  if (!dialect.namesColumnsByText) return;
  const substituted = new Set(editor.edits.filter(({ rank }) => rank === SUBSTITUTES).map(({ start }) => start));
  if (script.blocks.length < 2 && substituted.size === 0) return;
  const { tokens } = script;
  const firstBranches = script.statements.flatMap(({ query }) => (query ? branchesOf(query)[0] : []));
  const items = [
    ...firstBranches.flatMap((branch) => (branch.type === 'select' ? branch.items : [])),
    ...script.returning,
  ];
  const filled = dialect.placeholders === 'client';
  const offsets = editor.edits.map((edit) => edit.start).sort((a, b) => a - b);
  for (const { value, alias, isStar } of items) {
    if (alias || isStar || operandOf(script, value).type === 'column') continue;
    const [start, end] = [tokens[value.from].start, tokens[value.to - 1].end];
    if (!substituted.has(start) && !(offsets[firstFrom(offsets, start + 1, Number)] < end)) continue;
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
