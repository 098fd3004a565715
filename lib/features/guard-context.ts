import { callerOf } from '../context/context';
import type { GuardContext } from '../context/principal';
import type { Occasion } from '../pipeline/events';

export function contextOf({ who, settings }: Pick<Occasion, 'who' | 'settings'>): GuardContext {
  const env = (settings.env ?? settings.observed?.env)?.current;
  return { principal: who.principal, env, caller: callerOf(who), route: who.request?.route };
}
