import { configuredColumn, type Table, withParts } from '../../catalog/table';
import type { Schema, Settings } from '../../options/schema';
import { isExempt } from '../../pipeline/call';
import type { Warning } from '../../pipeline/events';
import { isAmongCallers } from '../../pipeline/place';
import { listed } from '../../support/listed';
import { Lineage } from '../foreign-keys/lineage';
import { entryFor } from '../row-filter/isolation-columns';
import { Protection } from '../row-filter/protection';

/** What tells the options of a section that is off. */
interface Given {
  readonly ifOn: Settings;
  readonly schema: Schema;
}

/** Each gives a message if one option takes the effect from another. */
const PAIRS: readonly ((settings: Settings, given: Given) => string | false | undefined)[] = [
  ({ foreignKeys }) =>
    foreignKeys &&
    !foreignKeys.inherit &&
    Object.keys(foreignKeys.parents).length > 0 &&
    'foreignKeys.parents isolates no table while foreignKeys.inherit is off. Set inherit: true.',
  ({ foreignKeys, tenant, env, dataScope }) =>
    foreignKeys?.inherit &&
    !(tenant ?? env ?? dataScope?.inherit) &&
    'foreignKeys.inherit has nothing to pass on while tenant, env and dataScope.inherit are off. Custom policies are ' +
      'not inherited. Switch one of those on, or set foreignKeys: { check: true }.',
  ({ preparedStatements, marking }) =>
    preparedStatements &&
    (marking?.requestId || marking?.traceparent) &&
    'preparedStatements prepares nothing, as with marking.requestId or marking.traceparent no text comes twice. Drop one of them.',
  ({ resultSize }) =>
    resultSize?.breaker &&
    resultSize.reportOnly &&
    resultSize.deny.length === 0 &&
    'resultSize.breaker never opens, as resultSize.reportOnly refuses nothing. Drop one of them.',
  ({ resultSize }) => {
    const denied = resultSize?.allow.filter((caller) => isAmongCallers(resultSize.deny, [caller])) ?? [];
    return denied.length > 0 && `resultSize.allow does not hold for ${listed(denied)}, which resultSize.deny has too.`;
  },
  ({ slowQuery, queryLog }, { ifOn, schema }) =>
    slowQuery?.parameters &&
    !queryLog &&
    ifOn.queryLog?.redact !== schema.fields.get('queryLog.redact')?.fallback &&
    'queryLog.redact hides nothing while queryLog is off, so slowQuery.parameters logs every value, passwords too.',
];

function about(kind: string, labels: string[], describe: (list: string) => string): Warning[] {
  return labels.length > 0 ? [{ kind, tables: labels.sort(), message: describe(listed(labels)) }] : [];
}

/** Whether the table, or one that it shows, would be under a custom policy if nothing were shared. */
function losesPolicy(always: Protection): (table: Table) => boolean {
  const { call, catalog, policies } = always.input;
  const settings = { ...call.settings, sharedTables: [] };
  const unshared = new Protection(policies, { catalog, call: { ...call, settings } });
  const custom = settings.policies.map(({ name }) => name);
  return (table) =>
    custom.length > 0 &&
    always.isShared(table) &&
    withParts(catalog.shownBy(table))
      .flatMap((shown) => unshared.filtersOf(shown))
      .some((name) => custom.includes(name) && !always.filtersOf(table).includes(name));
}

/** Whether an option that isolates names the table or its owner, which is shared all the same. */
function losesOption(table: Table, always: Protection): boolean {
  const { input } = always;
  const { call, catalog } = input;
  const { tenant, foreignKeys, sharedTables } = call.settings;
  const owning = (foreignKeys?.inherit && entryFor(table, foreignKeys.parents, input)) || [];
  if (always.isShared(table)) return owning.length > 0 || entryFor(table, tenant?.columns ?? {}, input) !== undefined;
  const columns = owning.map((name) => configuredColumn(table, name));
  const keys = columns.length > 0 ? Lineage.of(input).keys.of(table) : [];
  const chosen = keys.filter((key) => key.columns.every((column) => columns.includes(column)));
  return chosen.some(({ parent }) => parent && isExempt(parent, sharedTables, call, catalog));
}

/** Whether it has no column for a scope, and points at a table that has one. */
function losesScope(table: Table, always: Protection): boolean {
  const { call, catalog } = always.input;
  const { dataScope, foreignKeys } = call.settings;
  if (!dataScope?.inherit || foreignKeys?.inherit || always.isShared(table)) return false;
  const isScoped = (each: Table | undefined): boolean =>
    !!each && [dataScope.deptColumn, dataScope.ownerColumn].some((name) => configuredColumn(each, name));
  const keys = table.foreignKeys === 'unknown' ? [] : table.foreignKeys;
  return !isScoped(table) && keys.some(({ parent }) => isScoped(catalog.find(parent)));
}

/** The options that another has taken the effect from. */
export function cancellationsIn(tables: readonly Table[], always: Protection, given: Given): Warning[] {
  const { call, catalog } = always.input;
  const labelsOf = (loses: (table: Table, always: Protection) => boolean): string[] =>
    tables.filter((table) => loses(table, always)).map((table) => catalog.labelOf(table));
  const messages = PAIRS.flatMap((pair) => pair(call.settings, given) || []);
  return [
    ...about(
      'policyLifted',
      labelsOf(losesPolicy(always)),
      (list) =>
        `sharedTables lifts a custom policy from ${list}. On a shared table or view, a policy holds only if its ` +
        'appliesTo() goes by that name. Name them there, or have it return false for them.',
    ),
    ...about(
      'sharedAnyway',
      labelsOf(losesOption),
      (list) =>
        `tenant.columns or foreignKeys.parents has no effect on ${list}, as sharedTables lists that table, or the ` +
        'one that its key points at. Take it out of one of the two options.',
    ),
    ...about(
      'scopeNeedsKeys',
      labelsOf(losesScope),
      (list) =>
        `dataScope.inherit does not reach ${list} while foreignKeys.inherit is off. Set foreignKeys: { inherit: true }.`,
    ),
    ...messages.map((message) => ({ kind: 'optionCancelled', tables: [], message: `Option ${message}` })),
  ];
}
