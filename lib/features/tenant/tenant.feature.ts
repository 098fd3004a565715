import { type Column, primaryKeyOf, type Table } from '../../catalog/table';
import { HOW_TO_GIVE_PRINCIPAL, readsFurtherTenants } from '../../context/principal';
import { withTableNames } from '../../context/table-target';
import { columnOfTables, spellings } from '../../options/field';
import { section } from '../../options/schema';
import { type Call, isExempt, serialOf } from '../../pipeline/call';
import type { Feature } from '../../pipeline/feature';
import type { Sql, Value } from '../../pipeline/guard';
import type { Dialect } from '../../sql/dialect';
import { quoteName } from '../../sql/names';
import { DataGuardError } from '../../support/data-guard.error';
import { inList } from '../row-filter/in-list';
import { entryFor, namesOfColumn, ownerColumnOf } from '../row-filter/isolation-columns';
import { isMissing, principalId } from '../row-filter/principal-id';
import {
  type FilterInput,
  NO_RULES,
  type OwnerColumn,
  type RowFilter,
  type TableRule,
  unlessHidden,
} from '../row-filter/row-filter';
import { mayBeTreeUpkeep } from '../row-filter/tree-upkeep';
import { errors } from './tenant.api';
import { keyReportOf } from './unique-keys';

const options = { tenant: section('off', { column: spellings('tenant_id'), columns: columnOfTables() }) };

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

/** A nested set is numbered within one tenant, so its upkeep must see no other's nodes. */
const readsFurther = (call: Call): boolean => readsFurtherTenants(call.who.principal) && !mayBeTreeUpkeep(call);

function isLifted(table: Table, { call, catalog }: FilterInput): boolean {
  const { skipTenant } = call.rules;
  return skipTenant !== undefined && (!skipTenant.tables || isExempt(table, skipTenant.tables, call, catalog));
}

const namedColumnOf = (table: Table, input: FilterInput): string | undefined =>
  entryFor(table, input.call.settings.tenant?.columns ?? {}, input);

function ownTenant(table: Table, column: Column): Value {
  return ({ call }) => {
    const tenantId = call.who.principal?.tenantId;
    if (!isMissing(tenantId)) return principalId(table, column, tenantId, 'tenantId', call);
    throw new DataGuardError(
      'TENANT_MISSING',
      `Table "${table.name}" is isolated by tenant, and this call has none. ` +
        (call.who.principal
          ? 'Its principal has no tenantId. Give one in the principal option, @RunAs() or guard.runAs().'
          : `It has no principal. ${HOW_TO_GIVE_PRINCIPAL}`) +
        ' Work for all tenants goes under @SkipTenant().',
    );
  };
}

function readableTenants(table: Table, column: Column, own: Value): Value<unknown[]> {
  return (binding) => {
    const { tenantId, readTenantIds } = binding.call.who.principal ?? {};
    if (!Array.isArray(readTenantIds) || [...readTenantIds].some(isMissing))
      throw new DataGuardError('PRINCIPAL_INVALID', "The principal's readTenantIds must be a list of ids, none empty.");
    const further = readTenantIds.map((id) => principalId(table, column, id, 'readTenantIds', binding.call));
    return isMissing(tenantId) && further.length > 0 ? further : [own(binding), ...further];
  };
}

/** JSON has no bytes. */
function amongTenants(dialect: Dialect, column: Column, name: string, ids: Value<unknown[]>): Sql {
  if (!dialect.inList.json || column.family !== 'binary') return inList(dialect, [name], ids);
  const hexOf = (id: unknown): string => (Buffer.isBuffer(id) ? id : Buffer.from(String(id))).toString('hex');
  return inList(dialect, [`lower(hex(${name}))`], (binding) => ids(binding).map(hexOf));
}

function withoutColumn(table: Table, input: FilterInput): readonly TableRule[] {
  const doubts = unlessHidden('tenant', table, namesOfColumn(COLUMN, table, input), input.catalog);
  const named = namedColumnOf(table, input);
  if (doubts.length > 0 || named === undefined) return doubts;
  const message = `Option tenant.columns names "${named}" for "${table.name}", which has no such column. Correct it.`;
  return [{ policy: 'tenant', doubt: () => new DataGuardError('INVALID_OPTION', message) }];
}

/** A new row of such a table is a new tenant, and must not get the caller's id. */
function holdsTenants(table: Table, column: Column, input: FilterInput): boolean {
  return primaryKeyOf(table)?.join() === column.name && namedColumnOf(table, input) !== undefined;
}

const COLUMN: OwnerColumn = {
  namesIn: ({ tenant }) => ({ spellings: tenant?.column ?? [], byTable: tenant?.columns ?? {} }),
  isPinned: ({ who, rules }, access) =>
    !rules.skipTenant && (access === 'write' || !readsFurtherTenants(who.principal)),
  isLifted,
  sharesRows: ({ who }) => readsFurtherTenants(who.principal),
  howToSwitchOn: 'Set tenant: true or DATA_GUARD_TENANT_ENABLED=true',
};

const textOf = (id: unknown): unknown => (Buffer.isBuffer(id) ? { hex: id.toString('hex') } : String(id));

const tenantFilter: RowFilter = {
  name: 'tenant',
  rules: ['skipTenant'],
  column: COLUMN,

  planKey(call) {
    const { who, rules } = call;
    const own = readsFurther(call) ? 'TR' : 'T';
    if (!rules.skipTenant) return own;
    return `${own}${serialOf(rules.skipTenant)}${isMissing(who.principal?.tenantId) ? '-' : '+'}`;
  },

  resultKey: ({ who: { principal }, rules, settings }) => [
    settings.tenant,
    principal?.tenantId === undefined ? undefined : textOf(principal.tenantId),
    [principal?.readTenantIds ?? []].flat().map(textOf),
    withTableNames(rules.skipTenant),
  ],

  isolating: ({ rules: { skipTenant } }) => (!skipTenant || skipTenant.tables !== undefined ? ['tenant'] : []),

  tableOption: {
    name: 'tenant.columns',
    tablesIn: ({ tenant }) => Object.keys(tenant?.columns ?? {}),
    isVoid: (table, protection) => protection.isShared(table) && namedColumnOf(table, protection.input) !== undefined,
  },

  report(table, input, policies) {
    const column = policies.has('tenant') && !table.isView ? ownerColumnOf(COLUMN, table, input) : undefined;
    return column ? keyReportOf(table, column.name, input) : {};
  },

  rulesFor(table, input) {
    const { call, catalog } = input;

    const column = ownerColumnOf(COLUMN, table, input);
    if (!column) return isLifted(table, input) ? NO_RULES : withoutColumn(table, input);
    const value = ownTenant(table, column);

    if (isLifted(table, input)) {
      const fills = !isMissing(call.who.principal?.tenantId) && !holdsTenants(table, column, input);
      const stamps = fills ? [{ column, value, onInsert: 'fill', onUpdate: 'free' } as const] : undefined;
      return [{ policy: 'tenant', lifted: true, stamps }];
    }
    const readable = readsFurther(call) ? readableTenants(table, column, value) : undefined;
    return [
      {
        policy: 'tenant',
        filter(qualifier, access) {
          const name = `${qualifier}.${quoteName(column.name, catalog.dialect)}`;
          if (readable && access === 'read') return amongTenants(catalog.dialect, column, name, readable);
          // A function of its own for each use, and so a parameter of its own: PostgreSQL gives a parameter one type.
          return [`${name} = `, { bind: (binding) => value(binding) }];
        },
        stamps: [{ column, value, onInsert: 'verify', onUpdate: 'verify' }],
        violation: () =>
          new DataGuardError(
            'TENANT_VIOLATION',
            `A write would put a row of "${table.name}" in another tenant. ` +
              `Leave "${column.name}" out, or use @SkipTenant() for administration.`,
          ),
      },
    ];
  },
};

export const tenant: Feature = {
  options,
  errors,
  rulesFor: { principal: { skipTenant: undefined } },
  rowFilter: tenantFilter,
};
