import { type Column, primaryKeyOf, type Table } from '../../catalog/table';
import { HOW_TO_GIVE_PRINCIPAL, readsFurtherTenants } from '../../context/principal';
import { withTableNames } from '../../context/table-target';
import type { Settings } from '../../options/schema';
import { type Call, isExempt, serialOf } from '../../pipeline/call';
import type { Sql, Value } from '../../pipeline/guard';
import { quoteName } from '../../sql/names';
import { DataGuardError } from '../../support/data-guard.error';
import { columnInList } from '../row-filter/in-list';
import { entryFor, namesOfColumn, ownerColumnOf } from '../row-filter/isolation-columns';
import { isMissing, principalId } from '../row-filter/principal-id';
import {
  type FilterInput,
  NO_RULES,
  type OwnerColumn,
  type Stamp,
  type RowFilter,
  type TableRule,
  unlessHidden,
} from '../row-filter/row-filter';
import { anyOf } from '../row-filter/conditions';
import { mayBeTreeUpkeep } from '../row-filter/tree-upkeep';
import { sharedRowMistakeOf, sharedRowWarningsOf } from './shared-row-mistakes';
import { isMark, isShared, type Mark, markOf, sharingTablesIn } from './shared-rows';
import { keyReportOf } from './unique-keys';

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

/** The caller's tenant, for a write to a table with shared rows. */
function writingTenant(table: Table, column: Column, own: Value, mark: Mark): Value {
  return (binding) => {
    const id = own(binding);
    if (!isMark(column, id, mark)) return id;
    throw new DataGuardError(
      'TENANT_VIOLATION',
      `The principal's tenantId is tenant.sharedRows.value, so it would write the shared rows of "${table.name}". ` +
        'Write those under @SkipTenant().',
    );
  };
}

/** Under `@SkipTenant()`. A row becomes a shared one only by saying so. */
function liftedStamps(table: Table, column: Column, mark: Mark | undefined, input: FilterInput): Stamp[] | undefined {
  const hasTenant = !isMissing(input.call.who.principal?.tenantId);
  if (holdsTenants(table, column, input) || (!hasTenant && mark === undefined)) return undefined;
  const unnamed = (): never => {
    throw new DataGuardError(
      'TENANT_MISSING',
      `A new row of "${table.name}" has no tenant, and neither has the caller. ` +
        `Give "${column.name}" a tenant, or ${mark === null ? 'NULL' : 'tenant.sharedRows.value'} for a shared row.`,
    );
  };
  const own = ownTenant(table, column);
  const value = !hasTenant ? unnamed : mark === undefined ? own : writingTenant(table, column, own, mark);
  return [{ column, value, onInsert: 'fill', onUpdate: 'free', keepsNull: mark === null }];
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

export const COLUMN: OwnerColumn = {
  namesIn: ({ tenant }) => ({ spellings: tenant?.column ?? [], byTable: tenant?.columns ?? {} }),
  isPinned: ({ who, rules }, access) =>
    !rules.skipTenant && (access === 'write' || !readsFurtherTenants(who.principal)),
  isLifted,
  sharesRows: ({ who, settings }) => readsFurtherTenants(who.principal) || sharingTablesIn(settings).length > 0,
  howToSwitchOn: 'Set tenant: true or DATA_GUARD_TENANT_ENABLED=true',
};

const textOf = (id: unknown): unknown => (Buffer.isBuffer(id) ? { hex: id.toString('hex') } : String(id));

/** Without shared rows it is the key that stored entries have. */
function settingsKeyOf(settings: Settings): object {
  const { column, columns, 'sharedRows.value': value } = settings.tenant ?? {};
  const tables = sharingTablesIn(settings);
  return { column, columns, ...(tables.length > 0 && { ...withTableNames({ tables }), value: String(value) }) };
}

export const tenantFilter: RowFilter = {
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
    settingsKeyOf(settings),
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

  mistakeIn: (tables, input, areAll) => sharedRowMistakeOf(COLUMN, tables, input, areAll),

  warningsFor: (tables, { input }) => sharedRowWarningsOf(COLUMN, tables, input),

  report(table, input, policies) {
    const column = policies.has('tenant') && !table.isView ? ownerColumnOf(COLUMN, table, input) : undefined;
    return column ? keyReportOf(table, column.name, input) : {};
  },

  rulesFor(table, input) {
    const { call, catalog } = input;

    const column = ownerColumnOf(COLUMN, table, input);
    if (!column) return isLifted(table, input) ? NO_RULES : withoutColumn(table, input);
    const mark = markOf(table, column, input);
    if (isLifted(table, input))
      return [{ policy: 'tenant', lifted: true, stamps: liftedStamps(table, column, mark, input) }];

    const own = ownTenant(table, column);
    const value = mark === undefined ? own : writingTenant(table, column, own, mark);
    const readable = readsFurther(call) ? readableTenants(table, column, own) : undefined;
    return [
      {
        policy: 'tenant',
        filter(qualifier, { rows }) {
          const name = `${qualifier}.${quoteName(column.name, catalog.dialect)}`;
          const id = rows === 'write' ? value : own;
          const isOwn: Sql =
            readable && rows === 'read'
              ? columnInList(catalog.dialect, column, [name], readable)
              : // A function of its own for each use, and so a parameter of its own: PostgreSQL gives a parameter one type.
                [`${name} = `, { bind: (binding) => id(binding) }];
          return mark === undefined || rows === 'write' ? isOwn : anyOf([isOwn, isShared(name, mark)]);
        },
        sharesRows: mark !== undefined,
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
