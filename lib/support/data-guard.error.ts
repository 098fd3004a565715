import { HttpException } from '@nestjs/common';

const GENERAL = {
  INVALID_OPTION: 500,
  UNSUPPORTED_DRIVER: 500,
  NOT_READY: 500,
  SQL_TOO_COMPLEX: 500,
  SQL_NOT_UNDERSTOOD: 500,
  TABLE_NOT_KNOWN: 500,
  HOOK_DISPLACED: 500,
  INVALID_PARAMETERS: 500,
  TRANSACTION_ENDED: 500,
} as const;

/** Every error code, with the HTTP status that it becomes. Each feature declares its own. */
export interface ErrorStatuses extends Readonly<typeof GENERAL> {}

/** The list of features adds theirs. */
export const ERROR_STATUS = { ...GENERAL } as ErrorStatuses;

/** Tells one kind of refusal from another. */
export type DataGuardErrorCode = keyof ErrorStatuses;

/** Other messages name tables, methods and remedies, which are for the log. */
const FOR_CLIENTS = new Set(['INVALID_PAGE_QUERY', 'INVALID_CURSOR', 'QUERY_VETOED']);
const SUMMARIES: Readonly<Record<number, string>> = {
  400: 'The request asks for too much data.',
  403: 'The request is not allowed on this data.',
  409: 'The request conflicts with stored data.',
  499: 'The client has closed the request.',
  504: 'The database did not answer in time.',
};

export const isForClients = (code: DataGuardErrorCode): boolean => FOR_CLIENTS.has(code);

/** What a client may be told of an error. */
export function safeMessageOf({ code, message }: Pick<DataGuardError, 'code' | 'message'>): string {
  return isForClients(code) ? message : (SUMMARIES[ERROR_STATUS[code]] ?? 'Internal server error');
}

/** A filter that spreads the error into a response must not show it. */
function setHidden(error: Error, name: string, value: unknown): void {
  Object.defineProperty(error, name, { value, enumerable: false, writable: true, configurable: true });
}

/**
 * Every refusal. The message names the table or option, the cause and the remedy, and holds neither SQL nor values.
 * `getResponse()` gives `{ statusCode, code, message }` with a message that is safe for clients.
 *
 * @example
 * const isConflict = (error: unknown) => error instanceof DataGuardError && error.code === 'OPTIMISTIC_LOCK_CONFLICT';
 */
export class DataGuardError extends HttpException {
  /** Always `DataGuardError`. */
  override readonly name: string = 'DataGuardError';
  /** The HTTP status that the error becomes. */
  readonly statusCode: number;
  /** The function whose statement was refused, as `Class.method`. */
  declare readonly caller?: string;
  /** That function with its file and line, and the route. */
  declare readonly place?: string;

  constructor(
    /** The kind of refusal. Unlike the message, it stays the same from release to release. */
    readonly code: DataGuardErrorCode,
    message: string,
  ) {
    const statusCode = ERROR_STATUS[code];
    super({ statusCode, code, message: safeMessageOf({ code, message }) }, statusCode);
    this.statusCode = statusCode;
    setHidden(this, 'message', message);
    // Its first line is written before there is a message.
    setHidden(
      this,
      'stack',
      this.stack?.replace(/^.*/, () => `${this.name}: ${message}`),
    );
  }

  /** @internal */
  locate(caller: string | undefined, place: string | undefined): this {
    setHidden(this, 'caller', caller);
    setHidden(this, 'place', place);
    return this;
  }

  /** @internal The same error for exception filters, many of which send its message. */
  withSafeMessage(): DataGuardError {
    const message = safeMessageOf(this);
    if (message === this.message) return this;
    const safe = new DataGuardError(this.code, message).locate(this.caller, this.place);
    setHidden(safe, 'cause', this);
    setHidden(safe, 'stack', this.stack);
    return safe;
  }
}
