import type { Result } from '../pipeline/result';

const SAVEPOINT = 'SAVEPOINT data_guard_write';

/** One connection, which the caller has to itself. */
export interface Undoing {
  /** Whether a transaction is open. Undefined where only the server can tell, in its answer to a savepoint. */
  readonly isOpen: boolean | undefined;
  readonly showsOpen: (answer: Result) => boolean;
  /** A failed statement has spoilt the transaction, as it would have without a savepoint. */
  readonly failsWhole: boolean;
  readonly send: (sql: string) => Promise<Result>;
}

const ignore = (): undefined => undefined;

/** Sends a write so that it can be taken back alone, and does that if `verify` objects to its result. */
export async function undoably(
  { isOpen, showsOpen, failsWhole, send }: Undoing,
  write: () => Promise<Result>,
  verify: (result: Result) => Error | undefined,
): Promise<Result> {
  const answer = isOpen === false ? undefined : await send(SAVEPOINT);
  const isNested = isOpen ?? showsOpen(answer as Result);
  if (!isNested) await send('START TRANSACTION');
  const keep = (): Promise<Result> => send(isNested ? `RELEASE ${SAVEPOINT}` : 'COMMIT');
  const undo = (): Promise<Result> => (isNested ? send(`ROLLBACK TO ${SAVEPOINT}`).then(keep) : send('ROLLBACK'));

  let result: Result;
  try {
    result = await write();
  } catch (error) {
    // The server may have ended the transaction already, as at a deadlock.
    if (!(isNested && failsWhole)) await undo().catch(ignore);
    throw error;
  }
  const objection = verify(result);
  if (objection) {
    await undo();
    throw objection;
  }
  try {
    await keep();
  } catch (error) {
    // SQLite stays in a transaction whose deferred constraint fails.
    if (isNested) await undo().catch(ignore);
    throw error;
  }
  return result;
}
