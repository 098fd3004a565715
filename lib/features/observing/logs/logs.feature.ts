import { callerOf } from '../../../context/context';
import type { Listener } from '../../../pipeline/events';
import type { Feature } from '../../../pipeline/feature';
import { log } from '../../../support/log';

const MAX_LOGGED_REASONS = 100;

class EventLog {
  private readonly reasons = new Set<string>();

  readonly listen: Listener = (event, { who }) => {
    if (event.type === 'cut' || event.type === 'finding') return log('warn', event.message);
    if (event.type !== 'bypass' || !event.reason) return;
    if (this.reasons.size === MAX_LOGGED_REASONS || this.reasons.has(event.reason)) return;
    this.reasons.add(event.reason);
    log('debug', `Unguarded work by ${callerOf(who)}: ${JSON.stringify(event.reason)}`);
  };
}

export const logs: Feature = { hooks: (_settings, keep) => keep(EventLog) };
