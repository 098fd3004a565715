export const errors = {
  PRINCIPAL_MISSING: 403,
  PRINCIPAL_INVALID: 403,
  PERMISSION_DENIED: 403,
  COLUMN_MASKED: 403,
  UNSAFE_STATEMENT: 500,
  UNSAFE_VIEW: 500,
  ROW_NOT_WRITABLE: 403,
  UPSERT_CONFLICT: 409,
} as const;

declare module '../../support/data-guard.error' {
  interface ErrorStatuses extends Readonly<typeof errors> {}
}
