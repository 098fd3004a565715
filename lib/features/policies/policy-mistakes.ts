import { type Table, withParts } from '../../catalog/table';
import type { Warning } from '../../pipeline/events';
import { fold, type Identifier, quoteName } from '../../sql/names';
import { listed } from '../../support/log';
import { allFilters } from '../row-filter/in-force';
import { Protection } from '../row-filter/protection';
import { type FilterInput, warningAbout } from '../row-filter/row-filter';
import { lookupsIn } from './condition';
import type { CustomPolicy } from './policies.api';

/** Whether a view carries a policy of its tables is told by the policy's name. */
function namesakes({ call }: FilterInput): Warning[] {
  const builtIn = allFilters(call.runtime).flatMap(({ name }) => (name === 'policies' ? [] : name));
  const names = [...builtIn, ...call.settings.policies.map(({ name }) => name)];
  return [...new Set(names.filter((name, at) => names.indexOf(name) < at))].map((name) => ({
    kind: 'policyName',
    tables: [],
    message:
      `Two policies are called "${name}", so a view that has one of them passes for having both. ` +
      `Give each a name of its own, and none of ${builtIn.join(', ')}.`,
  }));
}

function notRenamed(policy: CustomPolicy, { call, catalog: { dialect } }: FilterInput): Warning[] {
  const logical = Object.keys(call.settings.tableNames || {});
  if (logical.length === 0) return [];
  const keyOf = (name: Identifier): string => fold(name, dialect.tableCase);
  let read: string[];
  try {
    const lookups = lookupsIn(policy.where(quoteName('t', dialect)), dialect);
    read = lookups.flatMap((path) => (path === 'unknown' ? [] : keyOf(path[path.length - 1])));
  } catch {
    // It may be written for certain aliases. If it is broken, its statements say so.
    return [];
  }
  const missed = logical.filter((text) => read.includes(keyOf({ text, quoted: true })));
  const message =
    `Policy "${policy.name}" reads ${listed(missed)} under that very name, as tableNames renames nothing in a ` +
    "policy's condition. Have it read a table that is not renamed, or give it the ids from values().";
  return missed.length > 0 ? [{ kind: 'policyNotRenamed', tables: [], message }] : [];
}

/** The shared tables and views that would be under a policy, or show one that is, if nothing were shared. */
function lifted(tables: readonly Table[], protection: Protection): Warning[] {
  const { call, catalog, filters } = protection.input;
  const settings = { ...call.settings, sharedTables: [] };
  const unshared = new Protection(filters, { catalog, call: { ...call, settings } });
  const custom = settings.policies.map(({ name }) => name);
  const losesPolicy = (table: Table): boolean =>
    protection.isShared(table) &&
    withParts(catalog.shownBy(table))
      .flatMap((shown) => unshared.filtersOf(shown))
      .some((name) => custom.includes(name) && !protection.filtersOf(table).includes(name));
  const describe = (list: string): string =>
    `sharedTables lifts a custom policy from ${list}. On a shared table or view, a policy holds only if its ` +
    'appliesTo() goes by that name. Name them there, or have it return false for them.';
  return warningAbout('policyLifted', tables.filter(losesPolicy), catalog, describe);
}

export function policyWarningsOf(tables: readonly Table[], protection: Protection): Warning[] {
  const { input } = protection;
  const unrenamed = input.call.settings.policies.flatMap((policy) => notRenamed(policy, input));
  return [...namesakes(input), ...unrenamed, ...lifted(tables, protection)];
}
