import { isOn, type Settings } from '../../options/schema';
import type { Call } from '../../pipeline/call';
import type { Runtime } from '../../pipeline/runtime';
import type { RowFilter } from './row-filter';

type Under = Pick<Call, 'runtime' | 'settings'>;

export const allFilters = ({ features }: Pick<Runtime, 'features'>): RowFilter[] =>
  features.flatMap(({ rowFilter }) => rowFilter ?? []);

const bySettings = new WeakMap<Settings, readonly RowFilter[]>();

/** The row filters that are switched on. */
export function filtersOn({ runtime, settings }: Under): readonly RowFilter[] {
  const known = bySettings.get(settings);
  if (known) return known;
  const filters = allFilters(runtime).filter((each) => each.isOn?.(settings) ?? isOn(settings, each.name));
  bySettings.set(settings, filters);
  return filters;
}

/** Those of them that hold in the call. */
export const filtersFor = (call: Call): RowFilter[] => filtersOn(call).filter((filter) => filter.planKey(call) !== '');

export const hidesRows = ({ actorColumns, passesOn, onlyVeils }: RowFilter): boolean =>
  !actorColumns && !passesOn && !onlyVeils;

/** Whether a filter that is on can hide columns, from whichever caller. */
export const hasVeilingFilter = (under: Under): boolean => filtersOn(under).some(({ mayHaveVeiled }) => mayHaveVeiled);

/** Whether a table can be filtered through its parents. */
export const isPassedOn = (under: Under): boolean =>
  filtersOn(under).some(({ passesOn }) => passesOn?.(under.settings));
