import { callerOf } from '../context/context';
import type { GuardContext } from '../context/principal';
import type { EventContext } from '../pipeline/events';

export function contextOf({ who, settings }: Pick<EventContext, 'who' | 'settings'>): GuardContext {
  const env = (settings.env ?? settings.observed?.env)?.current;
  return { principal: who.principal, env, caller: callerOf(who), route: who.request?.route };
}

/** What a callback of the application's adds to a result's key. */
export function keyFrom(callback: () => unknown): unknown {
  try {
    return callback();
  } catch {
    // A statement that needs this callback fails too, and so is never cached.
    return 'failed';
  }
}
