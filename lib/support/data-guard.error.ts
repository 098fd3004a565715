/** Every error code, with the HTTP status that it becomes. */
export const ERROR_STATUS = {
  INVALID_OPTION: 500,
  UNSUPPORTED_DRIVER: 500,
  NOT_READY: 500,
  SQL_TOO_COMPLEX: 500,
  SQL_NOT_UNDERSTOOD: 500,
  UNSAFE_STATEMENT: 500,
  UNSAFE_VIEW: 500,
  TABLE_NOT_KNOWN: 500,
  HOOK_DISPLACED: 500,
  INVALID_PARAMETERS: 500,
  PRINCIPAL_MISSING: 403,
  PRINCIPAL_INVALID: 403,
  TENANT_MISSING: 403,
  TENANT_VIOLATION: 403,
  ENV_VIOLATION: 403,
  SCOPE_VIOLATION: 403,
  SCOPE_MISCONFIGURED: 500,
  ROW_NOT_WRITABLE: 403,
  UPSERT_CONFLICT: 409,
  OPTIMISTIC_LOCK_CONFLICT: 409,
  FULL_TABLE_WRITE: 403,
  LINT_VIOLATION: 500,
  INVALID_TABLE_NAME: 500,
  LIMIT_EXCEEDED: 400,
  RESULT_TOO_LARGE: 400,
  CIRCUIT_OPEN: 400,
  INVALID_PAGE_QUERY: 400,
  INVALID_CURSOR: 400,
  NOTHING_PAGED: 500,
  NOT_PAGEABLE: 500,
  QUERY_VETOED: 403,
} as const;

/** Tells one kind of refusal from another. */
export type DataGuardErrorCode = keyof typeof ERROR_STATUS;

/**
 * Every refusal. The message names the table or option, the cause and the remedy, and holds neither SQL nor values.
 *
 * @example
 * const isConflict = (error: unknown) => error instanceof DataGuardError && error.code === 'OPTIMISTIC_LOCK_CONFLICT';
 */
export class DataGuardError extends Error {
  /** Always `DataGuardError`. */
  override readonly name: string = 'DataGuardError';
  /** The HTTP status that the error becomes. */
  readonly statusCode: number;

  constructor(
    /** The kind of refusal. Unlike the message, it stays the same from release to release. */
    readonly code: DataGuardErrorCode,
    message: string,
  ) {
    super(message);
    this.statusCode = ERROR_STATUS[code];
  }
}
