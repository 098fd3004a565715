import { callerOf } from '../context/context';
import type { GuardContext } from '../context/principal';
import type { Occasion } from '../pipeline/events';

export function contextOf({ who, settings }: Occasion): GuardContext {
  return { principal: who.principal, env: settings.env?.current, caller: callerOf(who), route: who.request?.route };
}
