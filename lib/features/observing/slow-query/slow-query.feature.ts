import { inspect } from 'node:util';
import { callerOf } from '../../../context/context';
import { duration, flag } from '../../../options/field';
import { section, type Section } from '../../../options/schema';
import type { GuardEvent } from '../../../pipeline/events';
import type { Feature } from '../../../pipeline/feature';
import type { Dialect } from '../../../sql/dialect';
import { lex } from '../../../sql/lexer';
import { log } from '../../../support/log';

const options = { slowQuery: section('off', { thresholdMs: duration(1000), parameters: flag(false) }) };

declare module '../../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

const MAX_LENGTH = 4000;

/** TypeORM inlines some values, so literals are left out as parameters are. Comments go too. */
function withoutValues(sql: string, dialect: Dialect): string {
  let masked = '';
  let previousEnd = 0;
  for (const { type, start, end } of lex(sql, dialect).tokens) {
    if (masked.length > MAX_LENGTH) break;
    masked += (start > previousEnd ? ' ' : '') + (type === 'string' || type === 'number' ? '?' : sql.slice(start, end));
    previousEnd = end;
  }
  return masked.trim();
}

function logIfSlow(event: GuardEvent, section: Section<'slowQuery'>): void {
  if (event.type !== 'statement' || event.milliseconds < section.thresholdMs) return;
  const { sql, parameters, call, channel } = event.sending;
  const text = (section.parameters ? sql : withoutValues(sql, channel.dialect)).slice(0, MAX_LENGTH);
  const values = section.parameters
    ? ` -- ${inspect(parameters ?? [], { breakLength: Infinity, maxStringLength: 200 })}`
    : '';
  const line = `Slow query (${Math.round(event.milliseconds)} ms) by ${callerOf(call.who)}: ${text}${values}`;
  log('warn', line.replace(/\p{Cc}+/gu, ' '));
}

export const slowQuery: Feature = {
  options,
  hooks: ({ slowQuery: section }) => section && { listen: (event) => logIfSlow(event, section) },
};
