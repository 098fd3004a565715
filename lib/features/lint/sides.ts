import type { Predicate } from '../../sql/condition';
import type { Script } from '../../sql/structure';
import { bracketedList, isOpening, skip, type Span, type Token } from '../../sql/token';

/** One way to read a predicate: as a search for `subject`. One without a `value` stands alone, as in `WHERE active`. */
export interface Sides {
  readonly operator: string;
  readonly subject: Span;
  readonly value?: Span;
}

const RANGES = new Set(['<', '<=', '>', '>=']);
const SYNONYMS = new Map(Object.entries({ '==': '=', '!=': '<>', '~~': 'LIKE', '~~*': 'ILIKE' }));
const NO_OPERATORS = new Set([')', ']', '.', ',', '::', '+', '-', '*', '/', '||', '->', '->>']);
/** Each reading looks at the whole predicate. */
const MOST_READINGS = 16;

export const operatorName = (text: string): string => SYNONYMS.get(text) ?? text;

const isOperator = (token: Token): boolean =>
  token.type === 'symbol' && !isOpening(token) && !NO_OPERATORS.has(token.key);

/** As `<@` is to `@>`. */
const mirrored = (operator: string): string =>
  RANGES.has(operator) || operator.includes('=')
    ? operator
    : [...operator].reduce((text, char) => (char === '<' ? '>' : char === '>' ? '<' : char) + text, '');

/** The lexer does not know PostgreSQL's own operators, and gives them in pieces. */
function bySymbols({ tokens }: Script, { from, to }: Span): Sides[] {
  const found: Sides[] = [];
  for (let at = skip(tokens, from); at < to - 1 && found.length < MOST_READINGS; at = skip(tokens, at)) {
    if (!isOperator(tokens[at])) continue;
    const left = { from, to: at };
    let text = tokens[at].key;
    while (at < to - 2 && isOperator(tokens[at + 1])) text += tokens[++at].key;
    const [operator, right] = [operatorName(text), { from: at + 1, to }];
    found.push(
      { operator, subject: left, value: right },
      { operator: mirrored(operator), subject: right, value: left },
    );
  }
  return found;
}

function cellsOf({ tokens }: Script, { from, to }: Span): Span[] {
  const opening = tokens[from].key === 'ROW' ? from + 1 : from;
  const cells = bracketedList(tokens, { from: opening, to });
  return cells && tokens[opening + 1].key !== 'SELECT' ? cells : [];
}

/** Rows that are equal are so in each cell. Of rows in order, only the first cell is known to be in order. */
function byCells(script: Script, sides: Sides): Sides[] {
  const cells = cellsOf(script, sides.subject);
  if (cells.length < 2 || !sides.value) return [sides];
  const values = sides.operator === 'IN' ? [] : cellsOf(script, sides.value);
  const all = cells
    .slice(0, MOST_READINGS)
    .map((subject, at) => ({ ...sides, subject, value: values[at] ?? sides.value }));
  if (!RANGES.has(sides.operator) && sides.operator !== 'BETWEEN') return all;
  return script.dialect.indexedRowComparison ? all.slice(0, 1) : [];
}

/** As in `(a, b) > (1, 2)`, which may hold though `b` is NULL. */
export const ordersRows = (script: Script, { comparison }: Predicate): boolean =>
  comparison !== undefined && RANGES.has(comparison.operator) && cellsOf(script, comparison.left).length > 1;

export function sidesOf(script: Script, { span, comparison }: Predicate): Sides[] {
  const { operator = '', left = span, right = span } = comparison ?? {};
  let found: Sides[];
  if (operator === 'BETWEEN') {
    let and = right.from;
    while (and < right.to - 1 && script.tokens[and].key !== 'AND') and = skip(script.tokens, and);
    const bounds = [
      { from: right.from, to: and },
      { from: and + 1, to: right.to },
    ];
    found = [
      { operator, subject: left, value: right },
      ...bounds.map((subject) => ({ operator: '<=', subject, value: left })),
    ];
  } else found = /^[A-Z]/.test(operator) ? [{ operator, subject: left, value: right }] : bySymbols(script, span);
  return (found.length > 0 ? found : [{ operator: '=', subject: span }])
    .filter(({ subject }) => subject.from < subject.to)
    .flatMap((sides) => byCells(script, sides));
}
