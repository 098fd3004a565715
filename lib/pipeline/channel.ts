import type { CatalogAccess } from '../catalog/access';
import type { RowCounter, Statement } from './statement';
import type { Facts } from './facts';
import type { Result, SqlAndParameters } from './result';
import type { Dialect } from '../sql/dialect';

export interface Delivery extends SqlAndParameters {
  readonly counter?: RowCounter;
  /** See `Rendered.repeated`. */
  readonly repeated?: readonly number[];
  readonly maxPrepared?: number;
}

declare module '../context/context' {
  interface Purpose {
    /** A connection that the caller holds while it waits, on which its helpers' reads must run. */
    readonly lender?: Channel;
  }
}

/** The way to the database for one query runner. */
export interface Channel {
  readonly dialect: Dialect;
  /** Tells this database from every other. */
  readonly databaseId: string;
  readonly inTransaction: boolean;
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
  /** Notes what a statement did. Undefined facts stand for one that may have done anything. */
  settle(facts: Facts | undefined, succeeded: boolean): Promise<void> | undefined;
}
