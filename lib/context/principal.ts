import type { ExecutionContext } from '@nestjs/common';
/** The id of a tenant, a user or a department. It is converted to its column's type. */
export type Id = string | number | bigint;

/** One role's reach. Several scopes give their union. */
export type Scope = { type: 'all' | 'dept' | 'deptAndChildren' | 'self' } | { type: 'custom'; deptIds: Id[] };

/** Who is acting. Further properties are kept, for custom policies and interceptors. */
export interface Principal {
  /** For the audit columns, and for the `self` scope. */
  userId?: Id;
  /** The tenant whose rows it reads and writes. */
  tenantId?: Id;
  /** Further tenants whose rows it reads, and never writes. */
  readTenantIds?: Id[];
  /** For the `dept` and `deptAndChildren` scopes. */
  deptId?: Id;
  /** What it reaches under `@DataScope()`. */
  scopes?: Scope[];
  /** Whether every write of its is refused. */
  readOnly?: boolean;
}

/** A principal as the application gives it. For a binary column, an id may be its bytes. */
export interface PrincipalInput extends Omit<Principal, 'userId' | 'tenantId' | 'readTenantIds'> {
  /** For the audit columns, and for the `self` scope. */
  userId?: Id | Uint8Array;
  /** The tenant whose rows it reads and writes. */
  tenantId?: Id | Uint8Array;
  /** Further tenants whose rows it reads, and never writes. */
  readTenantIds?: readonly (Id | Uint8Array)[];
}

/** Gives the principal of a request, after Nest's guards have run. `outer` is that of a `runAs()` in its middleware. */
export type PrincipalResolver = (
  context: ExecutionContext,
  outer: Principal | undefined,
) => PrincipalInput | null | undefined | Promise<PrincipalInput | null | undefined>;

/** What callbacks and interceptors are told about the current call. */
export interface GuardContext {
  /** Who is acting, if anyone. */
  readonly principal?: Readonly<Principal>;
  /** The current environment, if environment isolation is on. */
  readonly env?: string;
  /** The innermost decorated method, or else the request's handler, as `Class.method`. */
  readonly caller: string;
  /** The route's pattern, as in `/orders/:id`. */
  readonly route?: string;
}

/** For the errors of a call that has none. */
export const HOW_TO_GIVE_PRINCIPAL =
  "A request's or a message's comes from request.user or the principal option; a gateway and a hybrid application's " +
  'microservice also need @UseInterceptors(PrincipalInterceptor). A scheduled job, a queue worker and an event ' +
  'listener need @RunAs() or guard.runAs().';

export const readsFurtherTenants = (principal: Principal | undefined): boolean =>
  (principal?.readTenantIds ?? null) !== null;

const copyOfId = (id: Id | Uint8Array): Id | Uint8Array => (id instanceof Uint8Array ? Buffer.from(id) : id);

/** A copy, so that changing the object later cannot change who a running call is. Getters are read too. */
export function snapshot(principal: PrincipalInput | null | undefined): Principal | undefined {
  if (principal === null || principal === undefined) return undefined;
  const { userId, tenantId, deptId, scopes, readTenantIds, readOnly } = principal;
  const copy = Object.assign({ userId, tenantId, deptId, scopes }, principal);
  if (userId instanceof Uint8Array) copy.userId = copyOfId(userId);
  if (tenantId instanceof Uint8Array) copy.tenantId = copyOfId(tenantId);
  if (readOnly !== undefined) copy.readOnly = readOnly;
  if (readTenantIds !== undefined)
    copy.readTenantIds = Array.isArray(readTenantIds) ? readTenantIds.map(copyOfId) : readTenantIds;
  return copy as Principal;
}
