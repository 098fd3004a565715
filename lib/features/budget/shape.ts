import { conditionOf, type Predicate, predicatesIn } from '../../sql/condition';
import { operandOf } from '../../sql/operands';
import { joinsOf } from '../../sql/sources';
import type { Script } from '../../sql/structure';
import { isOpening, only, type Span, textOf } from '../../sql/token';
import { isValue, withoutValues } from '../../sql/without-values';

/** A literal's text, or the place of a parameter. */
export type Slot = string | { readonly position: number; readonly name?: string };

/** An offset, or the end of a range. */
export interface Bound {
  readonly slot: Slot;
  /** Empty for an offset. */
  readonly column: string;
  /** 1 where the rows lie above it, and -1 where they lie below. */
  readonly side: number;
}

/** The alternatives for one column, or a value that stands alone. */
export interface Group {
  readonly slots: Slot[];
  /** Set for those that are compared with `=`. */
  readonly column?: string;
  /** A text among them may hold a list. */
  readonly isPacked: boolean;
}

/** A read's values, by what they do. */
export interface Shape {
  /** The same for reads that differ only in their values, or in the length of a list. */
  readonly text: string;
  readonly bounds: readonly Bound[];
  readonly groups: readonly Group[];
  /** It takes the first rows in an order. */
  readonly takesFirst: boolean;
}

const SIDES = new Map(Object.entries({ '>': 1, '>=': 1, '<': -1, '<=': -1, BETWEEN: 1 }));
const WINDOW_WORDS = new Set(['LIMIT', 'OFFSET', 'FIRST', 'NEXT']);
const UNPACKS =
  /^(?:ANY|ALL|UNNEST|FIND_IN_SET|STRING_TO_ARRAY|JSONB?_(?:EACH|TABLE|CONTAINS|TO_RECORDSET|ARRAY_ELEMENTS(?:_TEXT)?))$/;

interface Comparison {
  readonly operator: string;
  readonly column: string;
  /** The other operand. */
  readonly values: Span;
  readonly side: number;
}

function hasColumn({ tokens }: Script, { from, to }: Span): boolean {
  return tokens.slice(from, to).some(({ type }, offset) => {
    const [before, after] = [tokens[from + offset - 1].key, tokens[from + offset + 1].key];
    return (type === 'word' || type === 'quoted') && after !== '(' && before !== '::' && before !== 'AS';
  });
}

function comparisonOf(script: Script, { comparison }: Predicate): Comparison | undefined {
  if (!comparison) return undefined;
  const { operator, left, right } = comparison;
  const side = SIDES.get(operator) ?? 0;
  if (hasColumn(script, left)) return { operator, column: textOf(script, left), values: right, side };
  if (operator.startsWith('IS')) return { operator, column: '', values: left, side };
  const mayBeReversed = /^[<=>]+$/.test(operator) && script.tokens[right.from].key !== 'ANY';
  return mayBeReversed ? { operator, column: textOf(script, right), values: left, side: -side } : undefined;
}

/** For each token, the innermost comparison whose value it is part of. */
function comparisonsOf(script: Script): (Comparison | undefined)[] {
  const conditions = script.blocks
    .flatMap((block) => [block.where, 'having' in block && block.having, ...joinsOf(block.from).map(({ on }) => on)])
    .flatMap((span) => (span ? predicatesIn(conditionOf(script, span)) : []))
    .sort((a, b) => a.span.from - b.span.from);
  const found = new Array<Comparison | undefined>(script.tokens.length);
  for (const predicate of conditions) {
    const comparison = comparisonOf(script, predicate);
    found.fill(undefined, predicate.span.from, predicate.span.to);
    if (comparison) found.fill(comparison, comparison.values.from, comparison.values.to);
  }
  return found;
}

/** A bracket that is open at a token. */
interface Bracket {
  readonly at: number;
  readonly isPacked: boolean;
  /** Where the list starts of which it is a row. */
  readonly rowOf?: number;
  commas: number;
}

/** Calls `visit` for each value, with the brackets around it, innermost last. */
function eachValue({ tokens }: Script, visit: (at: number, open: readonly Bracket[]) => void): void {
  const open: Bracket[] = [];
  let closed: Bracket | undefined;
  tokens.forEach((token, at) => {
    const inner = open.at(-1);
    if (isValue(token)) visit(at, open);
    else if (inner && at === tokens[inner.at].link) closed = open.pop();
    else if (inner && token.key === ',') inner.commas++;
    else if (isOpening(token)) {
      const from = tokens[at - 1]?.key === 'ROW' ? at - 1 : at;
      const before = tokens[from - 1]?.key ?? '';
      const isFirst = before === 'VALUES' || (before === '(' && tokens[from - 2]?.key === 'IN');
      const isNext = before === ',' && closed && tokens[closed.at].link === from - 2;
      const isPacked = inner?.isPacked === true || UNPACKS.test(before);
      open.push({ at, isPacked, rowOf: isFirst ? at : isNext ? closed?.rowOf : undefined, commas: 0 });
    }
  });
}

function slotAt(script: Script, at: number): Slot {
  const operand = operandOf(script, only(at));
  if (operand.type === 'parameter') return operand;
  return (script.tokens[at - 1]?.key === '-' ? '-' : '') + textOf(script, only(at));
}

export function shapeFrom(script: Script): Shape {
  const { tokens } = script;
  const has = (...words: string[]): boolean => tokens.some(({ key }) => words.includes(key));
  const hasAlternatives = has('OR', 'UNION');
  const comparisons = comparisonsOf(script);
  const [bounds, groups] = [[] as Bound[], new Map<string, Group>()];
  eachValue(script, (at, open) => {
    const slot = slotAt(script, at);
    const before = tokens[at - 1]?.key;
    // Outside the conditions, as in a CASE, only the operator in front of it is known.
    const { operator, column = `at ${at}`, side = SIDES.get(before), values } = comparisons[at] ?? {};
    // `? IS NULL OR id > ?` has its value once more.
    if (operator?.startsWith('IS') && tokens[(values?.to ?? 0) + 1]?.key === 'NULL') return;
    if (WINDOW_WORDS.has(before) || (before === ',' && tokens[at - 3]?.key === 'LIMIT'))
      return void bounds.push({ slot, column: '', side: 1 });
    if (side) return void bounds.push({ slot, column, side });
    const isPacked = open.at(-1)?.isPacked ?? false;
    const isEqual = operator === '=' && !isPacked;
    const row = open.findLast(({ rowOf }) => rowOf !== undefined);
    const array = open.findLast((bracket) => tokens[bracket.at - 1]?.key === 'ARRAY');
    const place = open.find((bracket) => bracket.at === values?.from)?.commas ?? 0;
    const key =
      (row && `row ${row.rowOf} ${row.commas}`) ??
      (array && `array ${array.at}`) ??
      (operator?.endsWith('IN') || (isEqual && hasAlternatives)
        ? `${column} ${isEqual ? place : 0}`
        : before === 'SELECT' && hasAlternatives
          ? 'selected'
          : `alone ${at}`);
    const group = groups.get(key) ?? { slots: [], column: isEqual ? column : undefined, isPacked };
    groups.set(key, group);
    group.slots.push(slot);
  });
  const takesFirst = has('MIN', 'MAX') || (has('ORDER') && has('LIMIT', 'FETCH'));
  return { text: withoutValues(script), bounds, groups: [...groups.values()], takesFirst };
}
