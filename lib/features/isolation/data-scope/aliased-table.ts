import type { DataScopeOptions } from './data-scope.api';

const widened = new WeakMap<DataScopeOptions, Map<string, DataScopeOptions>>();

/** The scope with one more table. It is the same object each time, as plans are kept by the scope's identity. */
export function withTable(scope: DataScopeOptions, table: string): DataScopeOptions {
  const byTable = widened.get(scope) ?? new Map<string, DataScopeOptions>();
  const result = byTable.get(table) ?? { ...scope, tables: [...(scope.tables ?? []), table] };
  widened.set(scope, byTable.set(table, result));
  return result;
}
