import { customPolicies } from './features/isolation/custom/custom.feature';
import { dataScope } from './features/isolation/data-scope/data-scope.feature';
import { env } from './features/isolation/env/env.feature';
import { foreignKeys } from './features/isolation/foreign-keys/foreign-keys.feature';
import { principal } from './features/isolation/principal/principal.feature';
import { rows } from './features/isolation/rows/rows.feature';
import { tenant } from './features/isolation/tenant/tenant.feature';
import { findings } from './features/observing/findings/findings.feature';
import { logs } from './features/observing/logs/logs.feature';
import { marking } from './features/observing/marking/marking.feature';
import { metrics } from './features/observing/metrics/metrics.feature';
import { observe } from './features/observing/observe/observe.feature';
import { onEvent } from './features/observing/on-event/on-event.feature';
import { queryLog } from './features/observing/query-log/query-log.feature';
import { record } from './features/observing/record/record.feature';
import { report } from './features/observing/report/report.feature';
import { slowQuery } from './features/observing/slow-query/slow-query.feature';
import { warnings } from './features/observing/warnings/warnings.feature';
import { cache } from './features/reads/cache/cache.feature';
import { limit } from './features/reads/limit/limit.feature';
import { pagination } from './features/reads/pagination/pagination.feature';
import { resultSize } from './features/reads/result-size/result-size.feature';
import { budget } from './features/statements/budget/budget.feature';
import { catalog } from './features/statements/catalog/catalog.feature';
import { interceptors } from './features/statements/interceptors/interceptors.feature';
import { lint } from './features/statements/lint/lint.feature';
import { preparedStatements } from './features/statements/prepared-statements/prepared-statements.feature';
import { tableNames } from './features/statements/table-names/table-names.feature';
import { timeout } from './features/statements/timeout/timeout.feature';
import { audit } from './features/writes/audit/audit.feature';
import { fullTableWrites } from './features/writes/full-table/full-table.feature';
import { optimisticLock } from './features/writes/optimistic-lock/optimistic-lock.feature';
import { writeLimit } from './features/writes/write-limit/write-limit.feature';
import type { Feature } from './pipeline/feature';
import { ERROR_STATUS } from './support/data-guard.error';

/** Every feature, in the order in which a statement meets them. */
export const FEATURES: readonly Feature[] = [
  // Ahead of the pipeline: in Nest, in TypeORM's builders, and in the catalog.
  principal,
  optimisticLock,
  catalog,
  // Around the statement.
  interceptors,
  pagination,
  observe,
  // In the plan. No guard sees another's edits.
  tableNames,
  fullTableWrites,
  lint,
  ...rows(tenant, env, dataScope, customPolicies, audit, foreignKeys),
  // In the plan, and around the sending.
  limit,
  cache,
  budget,
  resultSize,
  writeLimit,
  preparedStatements,
  timeout,
  marking,
  // Listening.
  metrics,
  logs,
  findings,
  warnings,
  slowQuery,
  queryLog,
  record,
  onEvent,
  report,
];

for (const { errors } of FEATURES) Object.assign(ERROR_STATUS, errors);
