import type { Catalog } from '../../../catalog/catalog';
import { configuredColumn, type Table } from '../../../catalog/table';
import { Schema, type Settings } from '../../../options/schema';
import type { Call } from '../../../pipeline/call';
import { Protection } from '../../isolation/rows/protection';
import { policiesFor } from '../../isolation/rows/rows.feature';
import type { DataGuardReport } from './report.api';

function guardsOf(schema: Schema, settings: Settings): string[] {
  const sections = ([...schema.sections.keys()] as (keyof Settings)[]).filter(
    (name) => settings[name] && name !== 'report' && name !== 'catalog',
  );
  const lists = (['policies', 'interceptors'] as const).filter((name) => settings[name].length > 0);
  return [...sections, ...lists, ...(settings.tableNames ? ['tableNames'] : [])];
}

const TABLES_PER_STEP = 500;

/** Yields now and then, so that a caller who can wait need not hold the event loop for a large catalog. */
export function* buildReport(
  dataSource: string,
  tables: readonly Table[],
  catalog: Catalog,
  schema: Schema,
  given: Call,
): Generator<void, DataGuardReport> {
  const { settings } = given;
  // As if every custom policy held, and a scoped method were running.
  const unconditional = settings.policies.map(
    (policy) => Object.create(policy, { when: { value: undefined } }) as typeof policy,
  );
  const call: Call = { ...given, settings: { ...settings, policies: unconditional } };
  const scoped: Call = { ...call, rules: { dataScope: {} }, who: { principal: {} } };
  const [always, underScope] = [call, scoped].map(
    (each) => new Protection(policiesFor(each, settings), { call: each, catalog }),
  );
  const names = [
    ...(['tenant', 'env', 'dataScope', 'audit'] as const).filter((name) => settings[name]),
    ...settings.policies.map(({ name }) => name),
  ];
  const byPolicy = new Map(names.map((name) => [name, [] as string[]]));
  const lists: Omit<DataGuardReport, 'dataSource' | 'guards' | 'policies'> = {
    unprotected: [],
    shared: [],
    refusedViews: [],
    missingTenantIndex: [],
    uniqueKeysWithoutTenant: [],
  };

  for (const [at, table] of tables.entries()) {
    if (at % TABLES_PER_STEP === 0) yield;
    const label = catalog.labelOf(table);
    const applied = new Set(underScope.rulesFor(table).map((rule) => rule.policy));
    for (const name of applied) byPolicy.get(name)?.push(label);
    if (always.isShared(table)) lists.shared.push(label);
    else if (always.evadedBy(table)) lists.refusedViews.push(label);
    else if (always.filtersOf(table).length === 0) lists.unprotected.push(label);

    if (!applied.has('tenant') || table.isView) continue;
    const column = configuredColumn(table, settings.tenant?.column ?? '')?.name ?? '';
    if (!table.indexes.some(({ columns }) => columns[0] === column)) lists.missingTenantIndex.push(label);
    for (const { unique, primary, columns } of table.indexes) {
      if (unique && !primary && !columns.includes(column))
        lists.uniqueKeysWithoutTenant.push(`${label} (${columns.join(', ')})`);
    }
  }
  for (const list of [...byPolicy.values(), ...Object.values(lists)]) {
    list.sort();
    yield;
  }
  return { dataSource, guards: guardsOf(schema, settings), policies: Object.fromEntries(byPolicy), ...lists };
}

const MAX_LISTED = 12;

export function describeReport(report: DataGuardReport): string {
  const line = (label: string, items: readonly string[], ifEmpty?: string): string[] => {
    const more = items.length > MAX_LISTED ? ` and ${items.length - MAX_LISTED} more` : '';
    const text = items.length > 0 ? items.slice(0, MAX_LISTED).join(', ') + more : ifEmpty;
    return text ? [`  ${label}: ${text}`] : [];
  };
  return [
    `Data source "${report.dataSource}" is guarded: ${report.guards.join(', ')}`,
    ...Object.entries(report.policies).flatMap(([name, tables]) =>
      line(name, tables, name === 'dataScope' ? undefined : 'NO TABLE has its column'),
    ),
    ...line('shared', report.shared),
    ...line('not isolated', report.unprotected),
    ...line('refused views', report.refusedViews),
    ...line('no index starts with the tenant column', report.missingTenantIndex),
    ...line('unique keys without the tenant column', report.uniqueKeysWithoutTenant),
  ].join('\n');
}
