import { type Condition, conditionOf, type Predicate } from '../../sql/condition';
import { nameAt, operandOf } from '../../sql/operands';
import { branchesOf, joinsOf } from '../../sql/sources';
import type { Assignments, Insert, Script, Select, Write } from '../../sql/structure';
import type { Span } from '../../sql/token';

const plain = (name: string): string => name.toLowerCase().replace(/[_-]/g, '');

export const isSecretName = (name: string, words: readonly string[]): boolean =>
  words.some((word) => plain(name).includes(plain(word)));

/** Some of a text, with the column that its values are for or are compared with. */
interface Use {
  readonly span: Span;
  readonly column: string | undefined;
}

const assigned = ({ list }: Assignments): Use[] =>
  list.flatMap(({ column, value }) => (value ? { span: value, column: column.text } : []));

function inserted({ source, columns }: Insert): Use[] {
  if (source.type !== 'query') return source.type === 'assignments' ? assigned(source.assignments) : [];
  // The items of a select can be read from anywhere in it.
  const rows = branchesOf(source).flatMap((branch) => (branch.type === 'values' ? branch.rows : []));
  return rows.flatMap(({ cells }) => cells.map((span, at) => ({ span, column: columns?.names[at]?.text })));
}

function predicatesOf(condition: Condition): Predicate[] {
  if (condition.type === 'predicate') return [condition];
  return condition.type === 'not' ? predicatesOf(condition.operand) : condition.operands.flatMap(predicatesOf);
}

function compared(script: Script, block: Select | Write): Use[] {
  const conditions = [block.where, ...joinsOf(block.from).map(({ on }) => on)].filter((span) => span !== undefined);
  return conditions
    .flatMap((span) => predicatesOf(conditionOf(script, span)))
    .flatMap(({ span, comparison }) => {
      const left = comparison && operandOf(script, comparison.left);
      return left?.type === 'column' ? { span, column: left.column.text } : [];
    });
}

function usesIn(script: Script, block: Select | Write): Use[] {
  if (block.type === 'insert')
    return [...inserted(block), ...block.conflicts.flatMap(({ assignments }) => assigned(assignments))];
  return [...compared(script, block), ...(block.type === 'update' ? assigned(block.assignments) : [])];
}

/**
 * Tells for each token whether its value is to be left out. In a statement that may touch such a column, a value is
 * shown only where it is plainly for another.
 */
export function redactedTokens(script: Script, words: readonly string[]): (at: number) => boolean {
  const { tokens, blocks, obstacle } = script;
  if (words.length === 0) return () => false;
  const aliases = new Set<string>();
  const isSecret = (name: string | undefined): boolean =>
    name === undefined || aliases.has(plain(name)) || isSecretName(name, words);
  const isMention = (at: number): boolean => isSecret(nameAt(script, at)?.text ?? '');
  const items = blocks.flatMap((block) => (block.type === 'select' ? block.items : []));
  // An alias stands for its column, and may get another.
  for (let known = -1; known < aliases.size;) {
    known = aliases.size;
    for (const { alias, value } of items)
      if (alias && tokens.slice(value.from, value.to).some((_token, at) => isMention(value.from + at)))
        aliases.add(plain(alias.text));
  }
  const mentions = tokens.flatMap((_token, at) => (isMention(at) ? at : []));
  const hasUnnamedCells = blocks.some((block) => block.type === 'insert' && !block.columns);
  if (mentions.length === 0 && !hasUnnamedCells && !obstacle) return () => false;

  const [shown, hidden] = [new Uint8Array(tokens.length), new Uint8Array(tokens.length)];
  for (const { span, column } of blocks.flatMap((block) => usesIn(script, block))) {
    const isHidden = isSecret(column) || mentions.some((at) => at >= span.from && at < span.to);
    (isHidden ? hidden : shown).fill(1, span.from, span.to);
  }
  return (at) => hidden[at] === 1 || (shown[at] === 0 && !['LIMIT', 'OFFSET'].includes(tokens[at - 1]?.key));
}
