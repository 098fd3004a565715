import type { Catalog } from '../../catalog/catalog';
import type { Table } from '../../catalog/table';
import type { Schema, Settings } from '../../options/schema';
import { type Call, isListed } from '../../pipeline/call';
import type { Warning } from '../../pipeline/events';
import { listed } from '../../support/listed';
import { tenantNamesOf } from '../row-filter/isolation-columns';
import { filtersOn } from '../row-filter/row-filter.feature';
import { cancellationsIn } from './cancellations';
import { protectionsOf } from './protections';
import { plain } from './spelling';

/** The tables of one data source, and a call of no one's. */
export interface Survey {
  readonly dataSource: string;
  readonly tables: readonly Table[];
  readonly catalog: Catalog;
  readonly call: Call;
  /** The settings as they would be with tenant, environment and the query log switched on. */
  readonly ifOn: Settings;
  readonly schema: Schema;
}

const SWITCHES = {
  tenant: 'Set tenant: true or DATA_GUARD_TENANT_ENABLED=true',
  env: "Set env.current or DATA_GUARD_ENV_CURRENT to this deployment's environment",
};

function guardOff(guard: 'tenant' | 'env', { tables, catalog, call, ifOn }: Survey): Warning[] {
  if (call.settings[guard]) return [];
  const input = { catalog, call: { ...call, settings: ifOn } };
  const open = tables.filter((table) => {
    const names = (guard === 'env' ? [ifOn.env?.column ?? ''] : tenantNamesOf(table, input)).map(plain);
    const hasColumn = !table.isView && table.columns.some(({ name }) => names.includes(plain(name)));
    return hasColumn && !isListed(table, call.settings.sharedTables, call, catalog);
  });
  if (open.length === 0) return [];
  const labels = open.map((table) => catalog.labelOf(table)).sort();
  const message =
    `These tables have the ${guard} column, but that guard is off: ${listed(labels)}. ` +
    `${SWITCHES[guard]}; a variable that is missing or empty leaves it off. Or list them in sharedTables.`;
  return [{ kind: `${guard}Off`, tables: labels, message }];
}

/** The mistakes in set-up that the tables show by themselves. */
export function setupWarningsOf(survey: Survey): Warning[] {
  const { dataSource, tables, catalog, call } = survey;
  const { always } = protectionsOf(catalog, call);
  const ofPolicies = filtersOn(call.settings).flatMap(({ warningsFor }) => warningsFor?.(tables, always.input) ?? []);
  const off = [...guardOff('tenant', survey), ...guardOff('env', survey)];
  return [...off, ...ofPolicies, ...cancellationsIn(tables, always, survey)].map((warning) =>
    warning.tables.length > 0 ? { ...warning, message: `Data source "${dataSource}": ${warning.message}` } : warning,
  );
}
