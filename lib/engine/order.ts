import { auditPolicy } from '../guards/audit/audit.policy';
import { invalidationGuard } from '../guards/cache/invalidation.guard';
import { customPolicies } from '../guards/custom-policy/custom.policy';
import { dataScopePolicy } from '../guards/data-scope/data-scope.policy';
import { envPolicy } from '../guards/env/env.policy';
import { fullTableGuard } from '../guards/full-table/full-table.guard';
import { limitGuard } from '../guards/limit/limit.guard';
import { lintGuard } from '../guards/lint/lint.guard';
import { markingGuard } from '../guards/marking/marking.guard';
import type { RowPolicy } from '../guards/rows/policy';
import { rowGuard } from '../guards/rows/row.guard';
import { tenantPolicy } from '../guards/tenant/tenant.policy';
import type { Guard } from '../pipeline/guard';

export function createPolicies(): RowPolicy[] {
  return [tenantPolicy, envPolicy, dataScopePolicy(), customPolicies, auditPolicy];
}

/** Checks of the caller's own SQL, then edits. Every guard sees the text as the caller wrote it. */
export function createGuards(policies: readonly RowPolicy[]): Guard[] {
  return [fullTableGuard, lintGuard(), rowGuard(policies), limitGuard, invalidationGuard, markingGuard];
}
