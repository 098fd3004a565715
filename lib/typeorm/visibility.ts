import { createHash } from 'node:crypto';
import { inspect } from 'node:util';
import { describeTarget } from '../context/table-target';
import { contextOf } from '../features/guard-context';
import { defaultLimitOf } from '../features/limit/limit.feature';
import type { Call } from '../pipeline/call';

function attempt(callback: () => unknown): unknown {
  try {
    return callback();
  } catch {
    // A statement that needs this callback fails too, and so is never cached.
    return 'failed';
  }
}

const textOf = (id: unknown): unknown => (Buffer.isBuffer(id) ? { hex: id.toString('hex') } : String(id));

/** Equal for two calls only if one statement gives both the same rows. For caches that sit above the guards. */
export function visibilityOf(call: Call): string {
  const { rules, settings } = call;
  const { principal } = call.who;
  const { skipTenant, skipEnv, dataScope } = rules;
  const context = contextOf(call);
  const parts = [
    Boolean(rules.unguarded),
    settings.sharedTables,
    settings.tenant && [settings.tenant, textOf(principal?.tenantId), typeof principal?.tenantId === 'undefined'],
    [principal?.readTenantIds ?? []].flat().map(textOf),
    settings.env,
    settings.foreignKeys,
    [skipTenant, skipEnv, ...(dataScope?.scopes ?? [])].map(
      (rule) => rule && { ...rule, tables: rule.tables?.map(describeTarget) },
    ),
    dataScope && [
      settings.dataScope?.deptColumn,
      settings.dataScope?.ownerColumn,
      settings.dataScope?.inherit,
      principal?.userId,
      principal?.deptId,
      principal?.scopes,
    ],
    settings.policies.map((policy) =>
      attempt(() => (policy.when?.(context) ?? true) && [policy.name, policy.values(context)]),
    ),
    Object.values(settings.tableNames || {}).map((resolve) => attempt(() => resolve(context))),
    settings.interceptors.length > 0 && principal,
    defaultLimitOf(call),
  ];
  const text = inspect(parts, { depth: 10, maxArrayLength: null, maxStringLength: null });
  return createHash('sha256').update(text).digest('hex').slice(0, 32);
}
