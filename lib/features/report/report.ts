import type { Catalog } from '../../catalog/catalog';
import type { Table } from '../../catalog/table';
import type { Rules } from '../../context/context';
import { isOn } from '../../options/schema';
import type { Call } from '../../pipeline/call';
import { observedIn } from '../observe/in-force';
import { allFilters, filtersFor, filtersOn } from '../row-filter/in-force';
import { Protection } from '../row-filter/protection';
import { policiesOf } from '../row-filter/row-filter';
import type { DataGuardReport } from './report.api';

/** The options besides the sections that count as guards. */
const PLAIN_GUARDS = ['policies', 'interceptors', 'tableNames'];

function guardsOf({ runtime, settings }: Call): string[] {
  const sections = [...runtime.schema.sections.keys()].filter((name) => name !== 'report' && name !== 'catalog');
  return [...sections, ...PLAIN_GUARDS].filter((name) => isOn(settings, name));
}

/** What holds for a table in every call. */
export const protectionOf = (catalog: Catalog, call: Call): Protection =>
  new Protection(filtersFor(call), { call, catalog });

/** As if a method were running under every decorator that applies a filter. */
function askedProtectionOf(catalog: Catalog, call: Call): Protection {
  const rules = filtersOn(call).reduce<Rules>((all, { askedBy }) => ({ ...all, ...askedBy }), {});
  return protectionOf(catalog, { ...call, rules, who: { principal: {} } });
}

export type TableReport = Omit<DataGuardReport, 'metrics' | 'warnings'>;

const TABLES_PER_STEP = 500;

/** Yields now and then, so that a caller who can wait need not hold the event loop for a large catalog. */
export function* buildReport(
  dataSource: string,
  tables: readonly Table[],
  catalog: Catalog,
  call: Call,
): Generator<void, TableReport> {
  const { runtime, settings } = call;
  const [always, asked, filters] = [protectionOf(catalog, call), askedProtectionOf(catalog, call), allFilters(runtime)];
  const names = filtersOn(call)
    .toSorted((a, b) => Number(a.isCustom ?? 0) - Number(b.isCustom ?? 0))
    .flatMap((filter) => filter.policiesIn?.(settings) ?? filter.name);
  const byPolicy = new Map(names.map((name) => [name, [] as string[]]));
  const lists: Omit<TableReport, 'dataSource' | 'guards' | 'observed' | 'policies'> = {
    unprotected: [],
    inherited: [],
    wouldInherit: [],
    shared: [],
    refusedViews: [],
    masked: [],
    missingTenantIndex: [],
    missingKeyIndex: [],
    uniqueKeysWithoutTenant: [],
  };

  for (const [at, table] of tables.entries()) {
    if (at % TABLES_PER_STEP === 0) yield;
    const label = catalog.labelOf(table);
    const applied = new Set(asked.rulesFor(table).flatMap(policiesOf));
    for (const name of applied) byPolicy.get(name)?.push(label);
    if (always.isShared(table)) lists.shared.push(label);
    else if (always.evadedBy(table)) lists.refusedViews.push(label);
    else if (always.filtersOf(table).length === 0) lists.unprotected.push(label);

    for (const filter of filters)
      for (const [list, items] of Object.entries(filter.report?.(table, always.input, applied) ?? {}))
        lists[list as keyof typeof lists].push(...items);
  }
  for (const list of [...byPolicy.values(), ...Object.values(lists)]) {
    list.sort();
    yield;
  }
  return {
    dataSource,
    guards: guardsOf(call),
    observed: observedIn(settings, runtime).map(({ option }) => option),
    policies: Object.fromEntries(byPolicy),
    ...lists,
  };
}
