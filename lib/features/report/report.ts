import type { Catalog } from '../../catalog/catalog';
import { findsAnyRow, type Table } from '../../catalog/table';
import { Schema, type Settings } from '../../options/schema';
import type { Call } from '../../pipeline/call';
import { describeKey, isIndexed } from '../foreign-keys/keys';
import { Lineage } from '../foreign-keys/lineage';
import { observedIn } from '../observe/in-force';
import { tenantColumnOf } from '../row-filter/isolation-columns';
import { policiesOf } from '../row-filter/row-filter';
import { keysAcrossTenants } from '../tenant/unique-keys';
import { protectionsOf } from './protections';
import type { DataGuardReport } from './report.api';

function guardsOf(schema: Schema, settings: Settings): string[] {
  const sections = ([...schema.sections.keys()] as (keyof Settings)[]).filter(
    (name) => settings[name] && name !== 'report' && name !== 'catalog',
  );
  const lists = (['policies', 'interceptors'] as const).filter((name) => settings[name].length > 0);
  return [...sections, ...lists, ...(settings.tableNames ? ['tableNames'] : [])];
}

export type TableReport = Omit<DataGuardReport, 'metrics' | 'warnings'>;

const TABLES_PER_STEP = 500;

/** Yields now and then, so that a caller who can wait need not hold the event loop for a large catalog. */
export function* buildReport(
  dataSource: string,
  tables: readonly Table[],
  catalog: Catalog,
  schema: Schema,
  given: Call,
): Generator<void, TableReport> {
  const { settings } = given;
  const { always, underScope } = protectionsOf(catalog, given);
  const { call } = always.input;
  const lineage = Lineage.of(always.input);
  const names = [
    ...(['tenant', 'env', 'dataScope', 'audit'] as const).filter((name) => settings[name]),
    ...settings.policies.map(({ name }) => name),
  ];
  const byPolicy = new Map(names.map((name) => [name, [] as string[]]));
  const lists: Omit<TableReport, 'dataSource' | 'guards' | 'observed' | 'policies'> = {
    unprotected: [],
    inherited: [],
    wouldInherit: [],
    shared: [],
    refusedViews: [],
    missingTenantIndex: [],
    missingKeyIndex: [],
    uniqueKeysWithoutTenant: [],
  };

  for (const [at, table] of tables.entries()) {
    if (at % TABLES_PER_STEP === 0) yield;
    const label = catalog.labelOf(table);
    const applied = new Set(underScope.rulesFor(table).flatMap(policiesOf));
    for (const name of applied) byPolicy.get(name)?.push(label);
    if (always.isShared(table)) lists.shared.push(label);
    else if (always.evadedBy(table)) lists.refusedViews.push(label);
    else if (always.filtersOf(table).length === 0) lists.unprotected.push(label);

    const indexes = table.indexes.filter(findsAnyRow);
    const { links } = lineage.inheritedBy(table);
    if (!settings.foreignKeys?.inherit && links.length > 0) lists.wouldInherit.push(label);
    for (const { key } of settings.foreignKeys?.inherit ? links : []) {
      lists.inherited.push(lineage.pathOf(key));
      if (!isIndexed({ ...key, table: { ...table, indexes } }))
        lists.missingKeyIndex.push(`${label} ${describeKey(key)}`);
    }

    const column = tenantColumnOf(table, { call, catalog })?.name;
    if (!applied.has('tenant') || table.isView || column === undefined) continue;
    if (!indexes.some(({ columns }) => columns[0] === column)) lists.missingTenantIndex.push(label);
    for (const key of keysAcrossTenants(table, column, call.mapping.columnRolesOf(table).generatedUuids, catalog))
      lists.uniqueKeysWithoutTenant.push(`${label} (${key})`);
  }
  for (const list of [...byPolicy.values(), ...Object.values(lists)]) {
    list.sort();
    yield;
  }
  return {
    dataSource,
    guards: guardsOf(schema, settings),
    observed: observedIn(settings),
    policies: Object.fromEntries(byPolicy),
    ...lists,
  };
}
