import { callerOf } from '../../context/context';
import { ThrottledLog } from '../../context/throttled-log';
import type { Listener } from '../../pipeline/events';
import type { Feature } from '../../pipeline/feature';
import { type DataGuardError, isForClients } from '../../support/data-guard.error';
import { log } from '../../support/log';

const MAX_LOGGED_REASONS = 100;

class LoggedReasons extends Set<string> {}

/** What a client has got wrong is told to the client alone. */
export function logRefusal(repeats: ThrottledLog, { code, statusCode, message, place = '' }: DataGuardError): void {
  if (!isForClients(code)) repeats.log(statusCode < 500 ? 'warn' : 'error', `${code}: ${message} At ${place}.`, place);
}

function logging(repeats: ThrottledLog, reasons: LoggedReasons): Listener {
  return (event, { who }) => {
    if (event.type === 'refusal') return logRefusal(repeats, event.error);
    if (event.type === 'cut' || (event.type === 'finding' && event.isAdvice))
      return repeats.log('warn', `${event.message} At ${event.place.text}.`, event.place.text);
    if (event.type === 'finding')
      return repeats.log('warn', `${event.code}, let pass: ${event.message} At ${event.place.text}.`, event.place.text);
    if (event.type !== 'bypass' || !event.reason) return;
    if (reasons.size === MAX_LOGGED_REASONS || reasons.has(event.reason)) return;
    reasons.add(event.reason);
    log('debug', `Unguarded work by ${callerOf(who)}: ${JSON.stringify(event.reason)}`);
  };
}

export const logs: Feature = { hooks: (_settings, keep) => ({ listen: logging(keep(ThrottledLog), keep(LoggedReasons)) }) };
