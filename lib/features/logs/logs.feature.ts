import { callerOf } from '../../context/context';
import { ThrottledLog } from '../../context/throttled-log';
import type { Listener } from '../../pipeline/events';
import type { Feature } from '../../pipeline/feature';
import { log } from '../../support/log';

const MAX_LOGGED_REASONS = 100;

class LoggedReasons extends Set<string> {}

function logging(throttled: ThrottledLog, reasons: LoggedReasons): Listener {
  return (event, { who }) => {
    if (event.type === 'refusal') return throttled.refusal(event.error);
    if (event.type === 'cut' || (event.type === 'finding' && event.isAdvice))
      return throttled.at(event.place.text, 'warn', `${event.message} At ${event.place.text}.`);
    if (event.type === 'finding')
      return throttled.at(
        event.place.text,
        'warn',
        `${event.code}, let pass: ${event.message} At ${event.place.text}.`,
      );
    if (event.type !== 'bypass' || !event.reason) return;
    if (reasons.size === MAX_LOGGED_REASONS || reasons.has(event.reason)) return;
    reasons.add(event.reason);
    log('debug', `Unguarded work by ${callerOf(who)}: ${JSON.stringify(event.reason)}`);
  };
}

export const logs: Feature = {
  hooks: (_settings, runtime) => ({ listen: logging(runtime.log, runtime.keep(LoggedReasons)) }),
};
