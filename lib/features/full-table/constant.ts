import { operandOf, type Parameters, parameterValue } from '../../sql/operands';
import type { Script } from '../../sql/structure';
import { skip, type Span, unbracket } from '../../sql/token';

/** Computes an expression that reads no row. */
export type Constant = (parameters: Parameters) => unknown;

const MAX_TOKENS = 32;
const ARITHMETIC: readonly Readonly<Record<string, (a: number, b: number) => number>>[] = [
  { '+': (a, b) => a + b, '-': (a, b) => a - b },
  { '*': (a, b) => a * b },
];

function arithmeticOf(script: Script, span: Span): Constant | undefined {
  const { tokens } = script;
  for (const operators of ARITHMETIC) {
    let last = -1;
    for (let at = skip(tokens, span.from); at < span.to - 1; at = skip(tokens, at)) {
      if (Object.hasOwn(operators, tokens[at].key)) last = at;
    }
    if (last < 0) continue;
    const left = constantOf(script, { from: span.from, to: last });
    const right = constantOf(script, { from: last + 1, to: span.to });
    const apply = operators[tokens[last].key];
    return left && right && ((parameters) => apply(Number(left(parameters) ?? NaN), Number(right(parameters) ?? NaN)));
  }
  return undefined;
}

export function constantOf(script: Script, bracketed: Span): Constant | undefined {
  const { tokens } = script;
  const span = unbracket(tokens, bracketed);
  const { from, to } = span;
  if (to <= from || to - from > MAX_TOKENS) return undefined;
  const operand = operandOf(script, span);
  if (operand.type === 'literal') return () => operand.value;
  if (operand.type === 'parameter') return (parameters) => parameterValue(parameters, operand) ?? null;
  if (operand.type !== 'expression') return undefined;
  if (tokens[from].key === 'SELECT') return constantOf(script, { from: from + 1, to });
  if (to - from > 2 && tokens[to - 2].key === '::') return constantOf(script, { from, to: to - 2 });
  if (tokens[from].key === 'CAST' && tokens[from + 1].link === to - 1 && tokens[from + 3].key === 'AS') {
    return constantOf(script, { from: from + 2, to: from + 3 });
  }
  return arithmeticOf(script, span);
}
