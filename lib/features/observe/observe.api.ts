/** The guards that can be observed. */
export const OBSERVABLE = [
  'tenant',
  'env',
  'foreignKeys',
  'policies',
  'permissions',
  'masking',
  'audit',
  'limit',
  'resultSize',
  'blockFullTableWrites',
  'optimisticLock',
  'writeLimit',
  'lint',
  'timeout',
  'budget',
  'readOnly',
  'strict',
] as const;

/** The options that `observe` can list. */
export type ObservableGuard = (typeof OBSERVABLE)[number];
