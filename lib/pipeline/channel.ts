import type { CatalogAccess } from '../catalog/catalog';
import type { CallSite, Context } from '../context/context';
import type { Dialect } from '../sql/dialect';
import type { Facts } from './facts';
import type { MarkedText } from './plan';
import type { QueueSlot } from './queue-slot';
import type { Result, SqlAndParameters } from './result';
import type { RowCounter, Statement } from './statement';

/** For a statement that is worth keeping prepared on the server. */
export interface Preparation {
  /** The most that one connection may keep. */
  readonly max: number;
  /** The text to prepare in the place of the final one. */
  textOf(final: string): string;
  /** The prepared statement has failed, and the plain one has not. `isNew` if it failed at its first use. */
  onStale(isNew: boolean): void;
}

/** Lets a feature stop a statement, wherever on its way that is. */
export interface CancelSignal {
  /** Set by the feature, once. */
  readonly reason?: Error;
  /** It changes nothing, so its caller need not learn how it ends. */
  readonly isRead: boolean;
  /** Ending it on the server leaves nothing half done. */
  readonly mayCancel: boolean;
  /** For one that a cancel may not reach: gives the text in front of it that makes the server end it in time. */
  readonly endsOnServer: (() => string) | undefined;
  /** The rest is the channel's and the driver's. The connection has been given the statement. */
  isSent: boolean;
  /** It has failed for the reason, whatever error the server gave. */
  wasStopped: boolean;
  /** It is done, but stopping it has cost it something that its caller must learn. */
  flaw: Error | undefined;
  /** Called when the reason is set. */
  onStop: ((reason: Error) => void) | undefined;
  cancel: (() => void) | undefined;
  /** Gives the reason, if there is one by now. For work that blocks every timer. */
  poll(): Error | undefined;
  /** The error for a write that is committed, but that the cancel has kept from waiting for a standby. */
  notReplicated(): Error;
  /** Tells the feature that it cannot be ended. */
  runsOn(): void;
  end(): void;
}

export interface Delivery extends SqlAndParameters {
  /** That of its statement. */
  readonly slot: QueueSlot | undefined;
  readonly marked?: MarkedText;
  readonly counter?: RowCounter;
  /** See `Rendered.repeated`. */
  readonly repeated?: readonly number[];
  /** See `Contribution.conceals`. */
  readonly conceals?: readonly string[];
  readonly preparation?: Preparation;
  readonly signal?: CancelSignal;
  /** It begins the transaction of a save, which may build its first write before the answer has come. */
  readonly opensSave?: boolean;
  /** If it gives an error, the statement is undone and fails with that. */
  readonly verify?: (result: Result) => Error | undefined;
}

/** Gets the result, or else the error, and gives what the caller is to get. */
export type Conclude = (result: Result | undefined, error?: unknown) => Result | Promise<Result>;

/** One call of `transaction()`, or the transaction of a save. */
export interface TransactionCall {
  readonly channel: Pick<Channel, 'pool'>;
  readonly callSite?: CallSite;
  /** Its callback is running, or the save's transaction has not ended. */
  isOpen: boolean;
  hasFailed: boolean;
}

declare module '../context/context' {
  interface Purpose {
    /** The slot that has called the code back, inside which the code's own statements run. */
    readonly slot?: QueueSlot;
    /** Nothing waits for the code. Where all share one connection, its statements let the caller's go first. */
    readonly isAside?: boolean;
    /** A connection that the caller holds while it waits, on which its helpers' reads must run. */
    readonly lender?: Channel;
    /** The connections of the `transaction()` calls that the code is inside, innermost last. */
    readonly transactions?: readonly TransactionCall[];
  }
}

/** The way to the database for one query runner. */
export interface Channel {
  readonly dialect: Dialect;
  /** Tells this database from every other. */
  readonly databaseId: string;
  /** The same for channels that wait for the same connections. */
  readonly pool: object;
  readonly inTransaction: boolean;
  /** Its open transaction has written, or may have. */
  readonly hasWritten: boolean;
  /** It holds a connection, which its helpers must share or else wait for another. */
  readonly isConnected: boolean;
  readonly catalog: CatalogAccess;
  /** A statement has given its connection another search path than the rest have. */
  readonly hasOwnSearchPath: boolean;
  /** Throws if the statement comes too late for its runner or its transaction. */
  enqueue(context: Context, sql: string | undefined): QueueSlot;
  /** Turns what the client would expand into SQL into plain placeholders. */
  normalise(statement: Statement): Statement;
  /** `conclude` is called ahead of the query subscribers, so that their statements find this one noted. */
  send(delivery: Delivery, conclude: Conclude): Promise<Result>;
  /** Sends a read of the guard's own. No subscriber hears of it, and its failure spoils no transaction. */
  probe(question: SqlAndParameters, slot: QueueSlot | undefined): Promise<Result>;
  /** The statement that was to begin a transaction is not sent, so its rollback need not be. */
  refuseBegin(): void;
  /** Notes what a statement did. Undefined facts stand for one that may have done anything. */
  settle(facts: Facts | undefined, succeeded: boolean): Promise<void> | undefined;
}
