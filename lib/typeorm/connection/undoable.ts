import type { Result } from '../../pipeline/result';
import type { Driver } from '../drivers/driver';

const SAVEPOINT = 'SAVEPOINT data_guard_write';

/** One connection, which the caller has to itself. */
export interface Undoing {
  readonly driver: Driver;
  readonly client: unknown;
  /** As the guard has followed it, for a client that cannot tell. */
  readonly inTransaction: boolean;
  /** MySQL's LOCK TABLES is in force, which a START TRANSACTION would end. */
  readonly locksTables: boolean;
  readonly send: (sql: string) => Promise<unknown>;
  /** Closes the connection, which makes the server take back all that is not committed. */
  readonly discard: (reason: unknown) => void;
}

export interface Undoable {
  readonly run: () => Promise<Result>;
  /** If it gives an error, the work is undone and fails with that. */
  readonly verify?: (result: Result) => Error | undefined;
  /** A read of the guard's own. It needs no transaction, and its failure must spoil none. */
  readonly isProbe?: boolean;
}

/** The statements around the work. */
interface Bracket {
  readonly begin: readonly string[];
  readonly keep: readonly string[];
  readonly undo: readonly string[];
}

const NONE: Bracket = { begin: [], keep: [], undo: [] };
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

/** A transaction may have begun or ended without the runner's knowing, so the server is believed. */
async function bracketFor(
  { driver, client, inTransaction, locksTables, send }: Undoing,
  isProbe?: boolean,
): Promise<Bracket> {
  const { transactions, dialect } = driver;
  if (isProbe && !dialect.failsWhole) return NONE;
  const state = transactions.stateOf ? await transactions.stateOf(client) : 'open';
  if (state ? state === 'none' : !inTransaction) return isProbe ? NONE : OWN_TRANSACTION;
  const answer = await send(SAVEPOINT);
  if (!transactions.isOpenBy) return NESTED;
  return transactions.isOpenBy(answer) ? NESTED_UNRELEASED : locksTables ? UNDER_LOCKS : OWN_TRANSACTION;
}

/** Runs work so that it can be taken back alone. It ends with the work kept, or undone, or the connection closed. */
export async function undoably(undoing: Undoing, { run, verify, isProbe }: Undoable): Promise<Result> {
  const { driver, client, discard } = undoing;
  const { transactions } = driver;
  let bracket = NONE;
  const send = async (step: keyof Bracket): Promise<void> => {
    for (const sql of bracket[step]) await undoing.send(sql);
  };
  let hasRun = false;
  try {
    bracket = await bracketFor(undoing, isProbe);
    await send('begin');
    const result = await run();
    hasRun = true;
    const objection = verify?.(result);
    if (objection) throw objection;
    await send('keep');
    return result;
  } catch (error) {
    try {
      if (transactions.isInDoubtAfter(error)) throw error;
      // A write that the server has failed spoils its transaction, as it would have without the savepoint.
      const maySpoil = bracket === NESTED && !isProbe && !hasRun && driver.dialect.failsWhole;
      if (!maySpoil || (await transactions.stateOf?.(client)) === 'open') await send('undo');
    } catch (failure) {
      // The server has rolled back the whole transaction by itself, as at a deadlock.
      if (!transactions.lacksSavepoint(failure)) discard(failure);
    }
    throw error;
  }
}
