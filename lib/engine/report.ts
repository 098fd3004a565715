import type { Catalog } from '../catalog/catalog';
import { configuredColumn, type Table } from '../catalog/table';
import type { RowPolicy } from '../guards/rows/policy';
import { Protection } from '../guards/rows/protection';
import { SECTIONS, type SectionName, type Settings } from '../options/schema';
import type { Call } from '../pipeline/call';
import type { DataGuardReport } from './data-guard-report';

function guardsOf(settings: Settings): string[] {
  const sections = (Object.keys(SECTIONS) as SectionName[]).filter(
    (name) => settings[name] && name !== 'report' && name !== 'catalog',
  );
  const lists = (['policies', 'interceptors'] as const).filter((name) => settings[name].length > 0);
  return [...sections, ...lists, ...(settings.tableNames ? ['tableNames'] : [])];
}

export function buildReport(
  dataSource: string,
  tables: readonly Table[],
  catalog: Catalog,
  policies: readonly RowPolicy[],
  { settings, mapping }: Call,
): DataGuardReport {
  // As if every custom policy held, and a scoped method were running.
  const unconditional = settings.policies.map(
    (policy) => Object.create(policy, { when: { value: undefined } }) as typeof policy,
  );
  const call: Call = { settings: { ...settings, policies: unconditional }, mapping, rules: {} };
  const scoped: Call = { ...call, rules: { dataScope: {}, principal: {} } };
  const [always, underScope] = [call, scoped].map(
    (each) =>
      new Protection(
        policies.filter((policy) => policy.shape(each) !== ''),
        { call: each, catalog },
      ),
  );
  const labels = (listed: readonly Table[]): string[] => listed.map((table) => catalog.labelOf(table)).sort();
  const tablesOf = (policy: string): Table[] =>
    tables.filter((table) => underScope.rulesFor(table).some((rule) => rule.policy === policy));
  const names = [
    ...(['tenant', 'env', 'dataScope', 'audit'] as const).filter((name) => settings[name]),
    ...settings.policies.map(({ name }) => name),
  ];

  const refusedViews = tables.filter((table) => always.evadedBy(table));
  const isOpen = (table: Table): boolean =>
    always.filtersOf(table).length === 0 && !always.isShared(table) && !refusedViews.includes(table);
  const tenantTables = tablesOf('tenant').filter((table) => !table.isView);
  const tenantColumn = (table: Table): string => configuredColumn(table, settings.tenant?.column ?? '')?.name ?? '';
  return {
    dataSource,
    guards: guardsOf(settings),
    policies: Object.fromEntries(names.map((name) => [name, labels(tablesOf(name))])),
    unprotected: labels(tables.filter(isOpen)),
    shared: labels(tables.filter((table) => always.isShared(table))),
    refusedViews: labels(refusedViews),
    missingTenantIndex: labels(
      tenantTables.filter((table) => !table.indexes.some(({ columns }) => columns[0] === tenantColumn(table))),
    ),
    uniqueKeysWithoutTenant: tenantTables
      .flatMap((table) =>
        table.indexes
          .filter(({ unique, primary, columns }) => unique && !primary && !columns.includes(tenantColumn(table)))
          .map(({ columns }) => `${catalog.labelOf(table)} (${columns.join(', ')})`),
      )
      .sort(),
  };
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
