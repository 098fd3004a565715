import type { Principal, Scope } from '../../context/principal';
import { DataGuardError } from '../../support/data-guard.error';

/** What a principal's scopes come to. `unset` reaches as little as `none`, but is likely a mistake. */
export type Reach = 'anonymous' | 'all' | 'none' | 'unset' | 'dept' | 'self' | 'deptAndSelf';

const BY_DEPARTMENT = new Set(['dept', 'deptAndChildren', 'custom']);

const isValid = (scope: Scope | undefined): boolean =>
  scope?.type === 'custom'
    ? Array.isArray(scope.deptIds)
    : scope !== undefined && (BY_DEPARTMENT.has(scope?.type) || ['all', 'self'].includes(scope?.type));

export function reachOf(principal: Principal | undefined): Reach {
  if (!principal) return 'anonymous';
  const { scopes } = principal;
  if (scopes === undefined || scopes === null) return 'unset';
  if (!Array.isArray(scopes) || !scopes.every(isValid)) {
    throw new DataGuardError(
      'PRINCIPAL_INVALID',
      "The principal's scopes must be a list of { type } with all, dept, deptAndChildren, self, or custom with deptIds.",
    );
  }
  if (scopes.some(({ type }) => type === 'all')) return 'all';
  const self = scopes.some(({ type }) => type === 'self');
  if (scopes.some(({ type }) => BY_DEPARTMENT.has(type))) return self ? 'deptAndSelf' : 'dept';
  return self ? 'self' : 'none';
}

export type ScopeColumn = 'deptColumn' | 'ownerColumn';

/** The options that name the columns by which it finds its rows. */
export function columnsNeededBy(reach: Reach): ScopeColumn[] {
  if (reach === 'deptAndSelf') return ['deptColumn', 'ownerColumn'];
  return reach === 'dept' ? ['deptColumn'] : reach === 'self' ? ['ownerColumn'] : [];
}
