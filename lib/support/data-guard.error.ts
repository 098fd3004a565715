const GENERAL = {
  INVALID_OPTION: 500,
  UNSUPPORTED_DRIVER: 500,
  NOT_READY: 500,
  SQL_TOO_COMPLEX: 500,
  SQL_NOT_UNDERSTOOD: 500,
  TABLE_NOT_KNOWN: 500,
  HOOK_DISPLACED: 500,
  INVALID_PARAMETERS: 500,
} as const;

/** Every error code, with the HTTP status that it becomes. Each feature declares its own. */
export interface ErrorStatuses extends Readonly<typeof GENERAL> {}

/** The list of features adds theirs. */
export const ERROR_STATUS = { ...GENERAL } as ErrorStatuses;

/** Tells one kind of refusal from another. */
export type DataGuardErrorCode = keyof ErrorStatuses;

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
