import { inspect } from 'node:util';
import type { Sending } from '../../pipeline/statement';
import { namedValues } from '../../sql/operands';
import { parse } from '../../sql/parse';
import type { Script } from '../../sql/structure';
import { isSecretName, redactedTokens } from './redaction';

const MAX_LENGTH = 4000;
const REDACTED = '[redacted]';

/** TypeORM inlines some values, so literals are left out as parameters are. Comments go too. */
function masked({ sql, tokens }: Script, isHidden: (at: number) => boolean): string {
  let text = '';
  for (let at = 0; at < tokens.length && text.length < MAX_LENGTH; at++) {
    const { type, start, end } = tokens[at];
    const isMasked = (type === 'string' || type === 'number') && isHidden(at);
    text += (start > (tokens[at - 1]?.end ?? start) ? ' ' : '') + (isMasked ? '?' : sql.slice(start, end));
  }
  return text.trim().slice(0, MAX_LENGTH);
}

function valuesOf({ sql, tokens }: Script, { parameters = [] }: Sending, isHidden: (at: number) => boolean): unknown {
  const hidden = tokens.filter(({ type }, at) => type === 'parameter' && isHidden(at));
  if (hidden.length === 0) return parameters;
  const named = hidden.some(({ start }) => !'?$'.includes(sql[start])) ? namedValues(parameters) : undefined;
  const keys = new Set(hidden.map(({ start, end, link }) => (named ? sql.slice(start + 1, end) : String(link))));
  const pairs = Object.entries(named ?? parameters).map(([key, value]) => [key, keys.has(key) ? REDACTED : value]);
  return named ? Object.fromEntries(pairs) : pairs.map(([, value]) => value);
}

/** As deep as `inspect()` shows. */
function withoutSecretKeys(value: unknown, words: readonly string[], depth = 0): unknown {
  if (depth > 3 || words.length === 0) return value;
  if (Array.isArray(value)) return value.map((item) => withoutSecretKeys(item, words, depth + 1));
  if (Object.prototype.toString.call(value) !== '[object Object]') return value;
  const inner = ([key, item]: [string, unknown]): [string, unknown] => [
    key,
    isSecretName(key, words) ? REDACTED : withoutSecretKeys(item, words, depth + 1),
  ];
  return Object.fromEntries(Object.entries(value as object).map(inner));
}

/** The final text for a log, on one line. With `redact` it has its values, but for those columns'. */
export function statementText(sending: Sending, redact: readonly string[] | undefined): string {
  const script = parse(sending.sql, sending.channel.dialect);
  // A text that cannot be split into tokens has none to tell its values by.
  const isShown = redact !== undefined && (redact.length === 0 || script.tokens.length > 1);
  const isHidden = isShown ? redactedTokens(script, redact) : () => true;
  const text = redact?.length === 0 ? sending.sql.slice(0, MAX_LENGTH) : masked(script, isHidden);
  const values =
    isShown &&
    inspect(withoutSecretKeys(valuesOf(script, sending, isHidden), redact), {
      breakLength: Infinity,
      compact: true,
      maxStringLength: 200,
    });
  return (values ? `${text} -- ${values}` : text).replace(/\p{Cc}+/gu, ' ');
}
