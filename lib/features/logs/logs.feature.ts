import { callerOf } from '../../context/context';
import { ThrottledLog } from '../../context/throttled-log';
import type { Listening } from '../../pipeline/events';
import type { Feature } from '../../pipeline/feature';
import type { Place } from '../../pipeline/place';
import { log } from '../../support/log';

const MAX_LOGGED_REASONS = 100;

class LoggedReasons extends Set<string> {}

function logging(throttled: ThrottledLog, reasons: LoggedReasons): Listening {
  const warn = ({ text }: Place, message: string): void => throttled.at(text, 'warn', `${message} At ${text}.`);
  return {
    refusal: ({ error }) => throttled.refusal(error),
    cut: ({ place, message }) => warn(place, message),
    finding: ({ place, message, code, isAdvice }) => warn(place, isAdvice ? message : `${code}, let pass: ${message}`),
    bypass({ reason }, { who }) {
      if (!reason || reasons.size === MAX_LOGGED_REASONS || reasons.has(reason)) return;
      reasons.add(reason);
      log('debug', `Unguarded work by ${callerOf(who)}: ${JSON.stringify(reason)}`);
    },
  };
}

export const logs: Feature = {
  hooks: (_settings, runtime) => ({ listen: logging(runtime.log, runtime.keep(LoggedReasons)) }),
};
