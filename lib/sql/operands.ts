import type { NameCase } from './dialect';
import { fold } from './names';
import { identifierOf, plainString } from './quoting';
import { exposedName } from './sources';
import type { Name, Script, TableRef } from './structure';
import { type Span, textOf, unbracket } from './token';

/** What an expression is, as far as can be told without the database. */
export type Operand =
  | { readonly type: 'default' }
  | { readonly type: 'literal'; readonly value: string | number | bigint | boolean | null }
  | { readonly type: 'parameter'; readonly position: number; readonly name?: string }
  | { readonly type: 'column'; readonly column: Name; readonly qualifier?: Name }
  | { readonly type: 'expression' };

const EXPRESSION: Operand = { type: 'expression' };
const KEYWORDS = new Map<string, Operand>([
  ['DEFAULT', { type: 'default' }],
  ['NULL', { type: 'literal', value: null }],
  ['TRUE', { type: 'literal', value: true }],
  ['FALSE', { type: 'literal', value: false }],
  ['CURRENT_TIMESTAMP', EXPRESSION],
  ['CURRENT_DATE', EXPRESSION],
  ['CURRENT_TIME', EXPRESSION],
]);

function numberOf(text: string): Operand {
  if (/^-?\d{16,}$/.test(text)) return { type: 'literal', value: BigInt(text) };
  return /x/i.test(text) || Number.isNaN(Number(text)) ? EXPRESSION : { type: 'literal', value: Number(text) };
}

export function nameAt({ sql, tokens, dialect }: Script, at: number): Name | undefined {
  const identifier = tokens[at].type === 'string' ? undefined : identifierOf(sql, tokens[at], dialect);
  return identifier && { text: identifier.text, quoted: identifier.quoted, at };
}

function columnOf(script: Script, { from, to }: Span): Operand {
  if ((to - from) % 2 === 0 || to - from > 5) return EXPRESSION;
  for (let at = from + 1; at < to; at += 2) if (script.tokens[at].key !== '.') return EXPRESSION;
  const column = nameAt(script, to - 1);
  return column
    ? { type: 'column', column, qualifier: to - from > 1 ? nameAt(script, to - 3) : undefined }
    : EXPRESSION;
}

export function operandOf(script: Script, bracketed: Span): Operand {
  const { sql, tokens } = script;
  const span = unbracket(tokens, bracketed);
  const token = tokens[span.from];
  const length = span.to - span.from;
  if (length === 2 && token.key === '-' && tokens[span.from + 1].type === 'number')
    return numberOf(textOf(script, span));
  if (length !== 1) return columnOf(script, span);
  if (token.type === 'number') return numberOf(textOf(script, span));
  if (token.type === 'parameter') {
    const isNamed = script.dialect.placeholders !== 'numbered' && sql[token.start] !== '?';
    return {
      type: 'parameter',
      position: token.link,
      name: isNamed ? sql.slice(token.start + 1, token.end) : undefined,
    };
  }
  const text = plainString(sql, token);
  return text === undefined ? (KEYWORDS.get(token.key) ?? columnOf(script, span)) : { type: 'literal', value: text };
}

/** The column that the span names, unless its qualifier is another table's. */
export function ownColumnOf(script: Script, span: Span, ref: TableRef, rule: NameCase): Name | undefined {
  const operand = operandOf(script, span);
  if (operand.type !== 'column') return undefined;
  const { column, qualifier } = operand;
  return !qualifier || fold(qualifier, rule) === fold(exposedName(ref), rule) ? column : undefined;
}

export type Parameters = readonly unknown[] | Readonly<Record<string, unknown>> | undefined;

/** The object that named placeholders read: mysql2 takes it bare, better-sqlite3 as the last item. */
export function namedValues(parameters: Parameters): Readonly<Record<string, unknown>> | undefined {
  const last: unknown = Array.isArray(parameters) ? parameters.at(-1) : parameters;
  const isRecord = Object.prototype.toString.call(last) === '[object Object]';
  return isRecord ? (last as Record<string, unknown>) : undefined;
}

export function parameterValue(parameters: Parameters, slot: { position: number; name?: string }): unknown {
  const named = slot.name === undefined ? undefined : namedValues(parameters);
  return named ? named[slot.name as string] : (parameters as readonly unknown[] | undefined)?.[slot.position];
}
