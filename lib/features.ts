import { auditPolicy } from './features/writes/audit/audit.policy';
import { invalidationGuard } from './features/reads/cache/invalidation.guard';
import { customPolicies } from './features/isolation/custom/custom.policy';
import { dataScopePolicy } from './features/isolation/data-scope/data-scope.policy';
import { envPolicy } from './features/isolation/env/env.policy';
import { fullTableGuard } from './features/writes/full-table/full-table.guard';
import { limitGuard } from './features/reads/limit/limit.guard';
import { lintGuard } from './features/statements/lint/lint.guard';
import { markingGuard } from './features/observing/marking/marking.guard';
import type { RowPolicy } from './features/isolation/rows/policy';
import { rowGuard } from './features/isolation/rows/row.guard';
import { tenantPolicy } from './features/isolation/tenant/tenant.policy';
import type { Guard } from './pipeline/guard';

export function createPolicies(): RowPolicy[] {
  return [tenantPolicy, envPolicy, dataScopePolicy(), customPolicies, auditPolicy];
}

/** Checks of the caller's own SQL, then edits. Every guard sees the text as the caller wrote it. */
export function createGuards(policies: readonly RowPolicy[]): Guard[] {
  return [fullTableGuard, lintGuard(), rowGuard(policies), limitGuard, invalidationGuard, markingGuard];
}
