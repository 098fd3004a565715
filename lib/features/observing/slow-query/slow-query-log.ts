import { inspect } from 'node:util';
import { callerOf } from '../../../context/context';
import { log, quietly } from '../../../support/log';
import type { Call } from '../../../pipeline/call';
import type { SqlAndParameters } from '../../../pipeline/result';
import type { Dialect } from '../../../sql/dialect';
import { lex } from '../../../sql/lexer';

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

export function logIfSlow(
  call: Call,
  { sql, parameters }: SqlAndParameters,
  dialect: Dialect,
  milliseconds: number,
): void {
  const { slowQuery } = call.settings;
  if (!slowQuery || milliseconds < slowQuery.thresholdMs) return;
  quietly(() => {
    const text = (slowQuery.parameters ? sql : withoutValues(sql, dialect)).slice(0, MAX_LENGTH);
    const values = slowQuery.parameters
      ? ` -- ${inspect(parameters ?? [], { breakLength: Infinity, maxStringLength: 200 })}`
      : '';
    log(
      'warn',
      `Slow query (${Math.round(milliseconds)} ms) by ${callerOf(call.rules)}: ${text}${values}`.replace(
        /\p{Cc}+/gu,
        ' ',
      ),
    );
  });
}
