import type { CatalogAccess } from '../catalog/access';
import type { RowCounter, Statement } from './statement';
import type { Facts } from './facts';
import type { Result, SqlAndParameters } from './result';
import type { Watch } from './watch';
import type { Dialect } from '../sql/dialect';

export interface Delivery extends SqlAndParameters {
  readonly counter?: RowCounter;
  /** See `Rendered.repeated`. */
  readonly repeated?: readonly number[];
  readonly maxPrepared?: number;
  readonly watch?: Watch;
  /** If it gives an error, the statement is undone and fails with that. */
  readonly verify?: (result: Result) => Error | undefined;
}

declare module '../context/context' {
  interface Purpose {
    /** A connection that the caller holds while it waits, on which its helpers' reads must run. */
    readonly lender?: Channel;
    /** The connections of the `transaction()` calls that the code is inside, innermost last. */
    readonly transactions?: readonly { readonly channel: Channel; readonly isOpen: boolean; readonly entry?: Entry }[];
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
  /** Set while a statement waits for the catalog. Later ones wait behind it, so that none overtakes another. */
  queue: Promise<unknown> | undefined;
  /** Turns what the client would expand into SQL into plain placeholders. */
  normalise(statement: Statement): Statement;
  send(delivery: Delivery): Promise<Result>;
  /** The statement that was to begin a transaction is not sent, so its rollback need not be. */
  refuseBegin(): void;
  /** Notes what a statement did. Undefined facts stand for one that may have done anything. */
  settle(facts: Facts | undefined, succeeded: boolean): Promise<void> | undefined;
}
