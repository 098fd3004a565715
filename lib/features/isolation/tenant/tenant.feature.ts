import { configuredColumn } from '../../../catalog/table';
import { name } from '../../../options/field';
import { section } from '../../../options/schema';
import { isListed, serialOf } from '../../../pipeline/call';
import type { Value } from '../../../pipeline/guard';
import { quoteName } from '../../../sql/names';
import { DataGuardError } from '../../../support/data-guard.error';
import { NO_RULES, type PolicyFeature, type RowPolicy, unlessHidden } from '../rows/policy';
import { isMissing, principalId } from '../rows/principal-id';
import { errors } from './tenant.api';

const options = { tenant: section('off', { column: name('tenant_id') }) };

declare module '../../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

export const tenantPolicy: RowPolicy = {
  shape({ who, rules }) {
    return rules.skipTenant ? `T${serialOf(rules.skipTenant)}${isMissing(who.principal?.tenantId) ? '-' : '+'}` : 'T';
  },

  isolating: ({ rules: { skipTenant } }) => (!skipTenant || skipTenant.tables !== undefined ? ['tenant'] : []),

  rulesFor(table, { call, catalog }) {
    const { tenant } = call.settings;
    if (!tenant) return NO_RULES;
    const { skipTenant } = call.rules;
    const isLifted = skipTenant && (!skipTenant.tables || isListed(table, skipTenant.tables, call, catalog));
    const column = configuredColumn(table, tenant.column);
    if (!column) return isLifted ? NO_RULES : unlessHidden('tenant', table, [tenant.column], catalog);
    const value: Value = (binding) => {
      const tenantId = binding.call.who.principal?.tenantId;
      if (!isMissing(tenantId)) return principalId(table, column, tenantId, 'tenantId', binding.call);
      throw new DataGuardError(
        'TENANT_MISSING',
        `Table "${table.name}" is isolated by tenant, and this call has none. ` +
          'Return a tenantId from the principal option, or use guard.runAs() or @SkipTenant().',
      );
    };

    if (isLifted) {
      const stamps = isMissing(call.who.principal?.tenantId)
        ? undefined
        : [{ column, value, onInsert: 'fill', onUpdate: 'free' } as const];
      return [{ policy: 'tenant', lifted: true, stamps }];
    }
    const name = quoteName(column.name, catalog.dialect);
    return [
      {
        policy: 'tenant',
        // A function of its own for each use, and so a parameter of its own: PostgreSQL gives a parameter one type.
        filter: (qualifier) => [`${qualifier}.${name} = `, { bind: (binding) => value(binding) }],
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

export const tenant: PolicyFeature = { options, errors, policy: (settings) => settings.tenant && tenantPolicy };
