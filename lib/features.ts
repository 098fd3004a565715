import { RULES_FOR } from './context/context';
import { audit } from './features/audit/audit.feature';
import { budget } from './features/budget/budget.feature';
import { cache } from './features/cache/cache.feature';
import { dataScope } from './features/data-scope/data-scope.feature';
import { env } from './features/env/env.feature';
import { findings } from './features/findings/findings.feature';
import { foreignKeys } from './features/foreign-keys/foreign-keys.feature';
import { fullTableWrites } from './features/full-table/full-table.feature';
import { interceptors } from './features/interceptors/interceptors.feature';
import { limit } from './features/limit/limit.feature';
import { lint } from './features/lint/lint.feature';
import { logs } from './features/logs/logs.feature';
import { marking } from './features/marking/marking.feature';
import { masking } from './features/masking/masking.feature';
import { metrics } from './features/metrics/metrics.feature';
import { observe } from './features/observe/observe.feature';
import { onEvent } from './features/on-event/on-event.feature';
import { optimisticLock } from './features/optimistic-lock/optimistic-lock.feature';
import { pagination } from './features/pagination/pagination.feature';
import { permissions } from './features/permissions/permissions.feature';
import { policies } from './features/policies/policies.feature';
import { preparedStatements } from './features/prepared-statements/prepared-statements.feature';
import { queryLog } from './features/query-log/query-log.feature';
import { readOnly } from './features/read-only/read-only.feature';
import { record } from './features/record/record.feature';
import { report } from './features/report/report.feature';
import { resultSize } from './features/result-size/result-size.feature';
import { rowFilters } from './features/row-filter/row-filter.feature';
import { slowQuery } from './features/slow-query/slow-query.feature';
import { tableNames } from './features/table-names/table-names.feature';
import { tenant } from './features/tenant/tenant.feature';
import { timeout } from './features/timeout/timeout.feature';
import { warnings } from './features/warnings/warnings.feature';
import { writeLimit } from './features/write-limit/write-limit.feature';
import type { Feature } from './pipeline/feature';
import { ERROR_STATUS } from './support/data-guard.error';

/** Every feature, in the order in which a statement meets them. */
export const FEATURES: readonly Feature[] = [
  // Around the statement.
  interceptors,
  pagination,
  observe,
  // In the plan. No guard sees another's edits.
  tableNames,
  readOnly,
  fullTableWrites,
  lint,
  rowFilters,
  // Row filters, and what lies between them around a save.
  tenant,
  env,
  dataScope,
  policies,
  permissions,
  masking,
  audit,
  optimisticLock,
  foreignKeys,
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
  report,
  metrics,
  logs,
  findings,
  warnings,
  slowQuery,
  queryLog,
  record,
  onEvent,
];

for (const { errors, rulesFor = {} } of FEATURES) {
  Object.assign(ERROR_STATUS, errors);
  for (const [where, rules] of Object.entries(rulesFor))
    Object.assign(RULES_FOR[where as keyof typeof RULES_FOR], rules);
}
