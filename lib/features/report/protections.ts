import type { Catalog } from '../../catalog/catalog';
import type { Rules } from '../../context/context';
import type { Call } from '../../pipeline/call';
import { Protection } from '../row-filter/protection';
import { filtersFor, filtersOn } from '../row-filter/row-filter.feature';

/** As if every custom policy held and, for the second, as if a scoped method were running. */
export function protectionsOf(catalog: Catalog, given: Call): { always: Protection; underScope: Protection } {
  const { settings } = given;
  const unconditional = settings.policies.map(
    (policy) => Object.create(policy, { when: { value: undefined } }) as typeof policy,
  );
  const call: Call = { ...given, settings: { ...settings, policies: unconditional } };
  const rules = filtersOn(settings).reduce<Rules>((all, { askedBy }) => ({ ...all, ...askedBy }), {});
  const scoped: Call = { ...call, rules, who: { principal: {} } };
  const [always, underScope] = [call, scoped].map(
    (each) => new Protection(filtersFor(each, settings), { call: each, catalog }),
  );
  return { always, underScope };
}
