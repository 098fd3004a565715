import type { Result } from '../pipeline/result';

const SAVEPOINT = 'SAVEPOINT data_guard_write';

/** One connection, which the caller has to itself. */
export interface Undoing {
  /** Whether a transaction is open, or else how to tell that from the server's answer to a savepoint. */
  readonly isOpen: boolean | ((answer: unknown) => boolean);
  /** A failed statement has spoilt the transaction, as it would have without a savepoint. */
  readonly failsWhole: boolean;
  /** MySQL's LOCK TABLES is in force, which a START TRANSACTION would end. */
  readonly locksTables: boolean;
  readonly send: (sql: string) => Promise<unknown>;
}

/** The statements around a write. */
interface Bracket {
  readonly begin: readonly string[];
  readonly keep: readonly string[];
  readonly undo: readonly string[];
}

const OWN_TRANSACTION: Bracket = { begin: ['START TRANSACTION'], keep: ['COMMIT'], undo: ['ROLLBACK'] };
const UNDER_LOCKS: Bracket = {
  begin: ['SET autocommit = 0'],
  keep: ['SET autocommit = 1'],
  undo: ['ROLLBACK', 'SET autocommit = 1'],
};
const NESTED: Bracket = {
  begin: [],
  keep: [`RELEASE ${SAVEPOINT}`],
  undo: [`ROLLBACK TO ${SAVEPOINT}`, `RELEASE ${SAVEPOINT}`],
};
/** On MySQL the next savepoint of the name replaces it, and a release would reset ROW_COUNT(). */
const NESTED_UNRELEASED: Bracket = { begin: [], keep: [], undo: [`ROLLBACK TO ${SAVEPOINT}`] };

const ignore = (): undefined => undefined;

async function bracketFor({ isOpen, locksTables, send }: Undoing): Promise<Bracket> {
  if (isOpen === false) return OWN_TRANSACTION;
  const answer = await send(SAVEPOINT);
  if (isOpen === true) return NESTED;
  return isOpen(answer) ? NESTED_UNRELEASED : locksTables ? UNDER_LOCKS : OWN_TRANSACTION;
}

/** Sends a write so that it can be taken back alone, and does that if `verify` objects to its result. */
export async function undoably(
  undoing: Undoing,
  write: () => Promise<Result>,
  verify: (result: Result) => Error | undefined,
): Promise<Result> {
  const bracket = await bracketFor(undoing);
  const send = async (step: keyof Bracket): Promise<void> => {
    for (const sql of bracket[step]) await undoing.send(sql);
  };
  await send('begin');
  let result: Result;
  try {
    result = await write();
  } catch (error) {
    // The server may have ended the transaction already, as at a deadlock.
    if (!(bracket === NESTED && undoing.failsWhole)) await send('undo').catch(ignore);
    throw error;
  }
  const objection = verify(result);
  if (objection) {
    await send('undo');
    throw objection;
  }
  try {
    await send('keep');
  } catch (error) {
    // SQLite stays in a transaction whose deferred constraint fails.
    if (bracket !== OWN_TRANSACTION) await send('undo').catch(ignore);
    throw error;
  }
  return result;
}
