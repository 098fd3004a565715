import { isOn, type Options, type Settings } from '../../options/schema';
import type { Feature, Observed } from '../../pipeline/feature';
import type { Runtime } from '../../pipeline/runtime';
import { OBSERVABLE, type ObservableGuard } from './observe.api';

export const isObserved = ({ observe }: Settings, option: string): boolean =>
  observe === true || (observe && observe.includes(option as ObservableGuard));

/** For a guard that has a decorator, and so asks `isObserved` itself. */
export const stayingOn = (option: keyof Options): Observed => ({ option, relax: () => ({}) });

/** A row filter can be observed without saying so, unless the application asks for it call by call. */
export function observedOf({ observed, rowFilter }: Feature): Observed | undefined {
  return observed ?? (rowFilter && !rowFilter.askedBy ? { option: rowFilter.name, hasDryRun: true } : undefined);
}

/** In the order of the public list. Any other comes last. */
export function observablesOf(features: readonly Feature[]): Observed[] {
  const placeOf = ({ option }: Observed): number => [...OBSERVABLE, option].indexOf(option);
  return features.flatMap((feature) => observedOf(feature) ?? []).sort((a, b) => placeOf(a) - placeOf(b));
}

/** Those guards that are on, and that `observe` covers. */
export function observedIn(settings: Settings, { features }: Runtime): Observed[] {
  return observablesOf(features).filter(({ option }) => isObserved(settings, option) && isOn(settings, option));
}

export function switchedOff(settings: Settings, option: keyof Options): Partial<Settings> {
  const value = settings[option];
  return { [option]: Array.isArray(value) ? [] : typeof value === 'boolean' ? false : undefined };
}

export function inForce(intended: Settings, runtime: Runtime): Settings {
  const guards = observedIn(intended, runtime);
  if (guards.length === 0) return intended;
  const observed = Object.fromEntries(guards.map(({ option }) => [option, intended[option]]));
  const relaxed = guards.map((guard) => guard.relax?.(intended) ?? switchedOff(intended, guard.option));
  return Object.assign({ ...intended, observed }, ...relaxed) as Settings;
}
