import { nameAt } from '../../sql/operands';
import type { Script } from '../../sql/structure';
import { only, type Span, textOf } from '../../sql/token';

/** What a server adds, drops or spells in another way when it stores an expression. */
const NOISE = new Set(['(', ')', ',', '.', 'CAST', 'BOTH', 'FROM', '->', '->>', 'JSON_EXTRACT', 'JSON_UNQUOTE']);
const SYNONYMS = new Map(
  Object.entries({ TRUE: '1', FALSE: '0', BTRIM: 'trim', SUBSTRING: 'substr', LCASE: 'lower', UCASE: 'upper' }),
);
const REST_OF_TYPE = new Set(['VARYING', 'PRECISION', 'WITH', 'WITHOUT', 'TIME', 'ZONE', '[', ']']);
const TEXT_TYPES = new Set(['TEXT', 'VARCHAR', 'CHARACTER', 'BPCHAR']);

/** The same for an expression as a statement has it and as the catalog gives it back. Each parameter is a `?`. */
export function normalFormOf(script: Script, { from, to }: Span): string {
  const { tokens } = script;
  const words: string[] = [];
  for (let at = from; at < to; at++) {
    const { type, key } = tokens[at];
    const next = tokens[at + 1];
    const isCharacterSet = key.startsWith('_') && next.type === 'string';
    if (NOISE.has(key) || next.key === '.' || isCharacterSet) continue;
    if (key === '::' || key === 'AS') {
      if (!TEXT_TYPES.has(next.key) && !/^['?\d]/.test(words.at(-1) ?? '')) words.push('::');
      for (at++; at + 1 < to && REST_OF_TYPE.has(tokens[at + 1].key);) at++;
    } else if (key === 'CHARSET') at++;
    else if (type === 'parameter') words.push('?');
    else words.push(SYNONYMS.get(key) ?? nameAt(script, at)?.text.toLowerCase() ?? textOf(script, only(at)));
  }
  return words.join(' ');
}
