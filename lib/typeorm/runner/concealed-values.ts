import type { Logger, QueryRunner } from 'typeorm';
import { wrap } from '../../support/wrap';

interface DriverError {
  code?: unknown;
  detail?: string;
  message?: string;
  sqlMessage?: string;
  stack?: string;
}

const HIDDEN = '***';
/** Of a foreign key, a unique key and an exclusion constraint. */
const KEY_VIOLATIONS = new Set<unknown>(['23503', '23505', '23P01']);

/** PostgreSQL quotes the row that breaks a constraint, or its key as `(columns)=(values)`, in any language. */
function withoutRow(detail: string, hasKey: boolean, columns: ReadonlySet<string>): string {
  const key = hasKey ? /^[^(]*\([^()]*\)=/.exec(detail)?.[0] : undefined;
  if (key && ![...columns].some((name) => key.includes(name))) return detail;
  const [from, to] = [key?.length ?? detail.indexOf('('), detail.lastIndexOf(')')];
  return from < 0 ? detail : `${detail.slice(0, from)}(${HIDDEN})${to > from ? detail.slice(to + 1) : ''}`;
}

function conceal(error: DriverError, columns: ReadonlySet<string>): void {
  const { code, detail, message = '' } = error;
  if (detail && String(code).startsWith('23')) error.detail = withoutRow(detail, KEY_VIOLATIONS.has(code), columns);
  if (!String(code).startsWith('ER_DUP_ENTRY')) return;
  // MySQL quotes the value and then the index, whose columns it does not name.
  const [from, to] = [message.indexOf("'"), message.split("'").slice(0, -3).join("'").length];
  const safe = `${message.slice(0, from + 1)}${HIDDEN}${to > from ? message.slice(to) : ''}`;
  Object.assign(error, { message: safe, sqlMessage: safe, stack: error.stack?.replace(message, () => safe) });
}

const byRunner = new WeakMap<QueryRunner, Set<string>>();
const watched = new WeakSet<Logger>();

/** The logger is the first to be shown a driver's error, whatever its level, so the error is changed on its way there. */
export function concealInErrors(logger: Logger, runner: QueryRunner, columns: readonly string[]): void {
  byRunner.set(runner, new Set([...(byRunner.get(runner) ?? []), ...columns]));
  if (watched.has(logger)) return;
  watched.add(logger);
  wrap<Logger, Parameters<Logger['logQueryError']>>(logger, 'logQueryError', (_logger, proceed, [error, , , from]) => {
    const concealed = from && byRunner.get(from);
    if (concealed && typeof error === 'object') conceal(error, concealed);
    return proceed();
  });
}
