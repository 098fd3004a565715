import type { Table } from '../../catalog/table';
import type { Warning } from '../../pipeline/events';
import { fold, type Identifier, quoteName } from '../../sql/names';
import { listed } from '../../support/listed';
import type { FilterInput } from '../row-filter/row-filter';
import { lookupsIn } from './condition';
import type { CustomPolicy } from './policies.api';

const BUILT_IN = ['tenant', 'env', 'dataScope', 'audit', 'foreignKeys'];

/** Whether a view carries a policy of its tables is told by the policy's name. */
function namesakes({ call }: FilterInput): Warning[] {
  const names = [...BUILT_IN, ...call.settings.policies.map(({ name }) => name)];
  return [...new Set(names.filter((name, at) => names.indexOf(name) < at))].map((name) => ({
    kind: 'policyName',
    tables: [],
    message:
      `Two policies are called "${name}", so a view that has one of them passes for having both. ` +
      `Give each a name of its own, and none of ${BUILT_IN.join(', ')}.`,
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

export function policyWarningsOf(_tables: readonly Table[], input: FilterInput): Warning[] {
  return [...namesakes(input), ...input.call.settings.policies.flatMap((policy) => notRenamed(policy, input))];
}
