import type { Settings } from '../../options/schema';
import { OBSERVABLE, type ObservableGuard } from './observe.api';

export const isObserved = ({ observe }: Settings, name: ObservableGuard): boolean =>
  observe === true || (observe && observe.includes(name));

/** Those guards that are on, and that `observe` covers. */
export function observedIn(settings: Settings): ObservableGuard[] {
  const { policies } = settings;
  const isOn = (name: ObservableGuard): boolean =>
    name === 'policies' ? policies.length > 0 : Boolean(settings[name]);
  return OBSERVABLE.filter((name) => isObserved(settings, name) && isOn(name));
}

/** A guard that goes by the result has a mode in which it only reports. Any other is off, and is asked apart. */
function relaxed(name: ObservableGuard, { limit, resultSize }: Settings): Partial<Settings> {
  if (name === 'limit') return { limit: limit && { ...limit, onExceed: 'warn' } };
  if (name === 'resultSize') return { resultSize: resultSize && { ...resultSize, reportOnly: true, breaker: false } };
  // These ask `isObserved`, for their decorators' sake.
  if (['timeout', 'budget', 'writeLimit'].includes(name)) return {};
  return { [name]: name === 'policies' ? [] : name === 'strict' ? false : undefined };
}

export function inForce(intended: Settings): Settings {
  const names = observedIn(intended);
  if (names.length === 0) return intended;
  const observed = Object.fromEntries(names.map((name) => [name, intended[name]]));
  return Object.assign({ ...intended, observed }, ...names.map((name) => relaxed(name, intended))) as Settings;
}
