import type { DataSource, QueryRunner } from 'typeorm';
import type { Delivery } from '../../pipeline/channel';
import type { Result, SqlAndParameters } from '../../pipeline/result';
import type { Dialect } from '../../sql/dialect';
import type { Opening } from '../connection/opening';
import type { CatalogReader } from './catalog-reader';

/** TypeORM's own `QueryRunner.query`. */
export type RunQuery = (this: QueryRunner, sql: string, parameters: unknown, structured: true) => Promise<Result>;

export interface Connection {
  readonly runner: QueryRunner;
  readonly run: RunQuery;
  readonly inTransaction: boolean;
  /** Subscribers or other code must see the statement go through `run`. */
  readonly isWatched: boolean;
  /** Whether closing the connection now would lose nothing: no transaction, session state or other statement. */
  readonly isDisposable: () => boolean;
  readonly lease: {
    close(reason: unknown, mayReconnect: boolean): unknown;
    discard(reason: unknown, mayReconnect: boolean): void;
    noteFailure(error: unknown): void;
    readonly opening: Opening | undefined;
  };
  /** The server's error, where a refusal of the rows has taken its place. */
  eclipsedError?: unknown;
}

/** How a driver tells the state of a connection's transaction. Errors may be its own, or TypeORM's around them. */
export interface Transactions {
  /** As the server has it, once it has answered all that it was sent. Undefined if this client cannot tell. */
  stateOf?(client: unknown): Promise<'none' | 'open' | 'failed' | undefined>;
  /** Tells it from the answer to a SAVEPOINT, where one outside a transaction is no error and begins none. */
  isOpenBy?(answer: unknown): boolean;
  /** The statement may still be running, or the session is being ended. */
  isInDoubtAfter(error: unknown): boolean;
  /** The server has no such savepoint, or no transaction. */
  lacksSavepoint(error: unknown): boolean;
  /** Gets rid of whatever the connection has not committed, without an answer from the server. */
  abandon(runner: QueryRunner, client: object | undefined, reason: unknown): void;
}

/** All that differs between TypeORM's drivers. */
export interface Driver {
  readonly dialect: Dialect;
  /** One connection serves every caller. */
  readonly sharesConnection: boolean;
  readonly catalog: CatalogReader;
  /** Sends a statement of the catalog's on a runner that is connected. It is logged, but no subscriber hears of it. */
  ask(connection: Pick<Connection, 'runner' | 'run'>, sql: string, parameters?: unknown[]): Promise<unknown[]>;
  /** Sends a statement and gives each arriving row to the counter. Logging and errors stay TypeORM's. */
  send(connection: Connection, delivery: Delivery): Promise<Result>;
  readonly transactions: Transactions;
  /** Whether a client can take an `Opening` with the next statement, or gives up on a slow one. By default neither. */
  wayToBegin?(client: unknown): 'carried' | 'timed' | 'ahead';
  /** Called before a connection is taken from a pool. */
  beforeConnect?(): void;
  /** Takes one from the primary's pool, if it can stand in for TypeORM's driver, whose methods `base` has. */
  readonly obtain?: (driver: object, base: object) => Promise<unknown> | undefined;
  normalise?(statement: SqlAndParameters, dialect: Dialect): SqlAndParameters;
  timeParameter(time: Date): unknown;
  /** A query for how far its one parameter, a time, is ahead of the database's local time. Missing where both are UTC. */
  readonly minutesAhead?: string;
}

export type DriverFactory = (dataSource: DataSource) => Driver;

/** An object that only inherits from the target, for a change that other users of the target must not see. */
export function overlay<T extends object>(target: T, members: object): T {
  return Object.create(target, Object.getOwnPropertyDescriptors(members)) as T;
}

/** A subscriber may answer a statement with one of its own, which would wait for the reading that called it. */
const NO_BROADCASTS = new Proxy({}, { get: () => (): void => undefined });

export const askThrough: Driver['ask'] = async ({ runner, run }, sql, parameters) =>
  (await run.call(overlay(runner, { broadcaster: NO_BROADCASTS }), sql, parameters, true)).records;

/** Runs the statement with a stand-in for the connection. TypeORM asks for it before its first await. */
export function runThrough<Client>(
  { runner, run }: Connection,
  { sql, parameters, signal }: Delivery,
  standIn: (client: Client) => object,
): Promise<Result> {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is put back, and called on the runner
  const { connect } = runner;
  // Not assigned directly: see guardRunner.
  const connectStandIn = (): Promise<object> =>
    connect.call(runner).then((client: Client) => {
      // One that was stopped while it waited for its connection is not even logged.
      if (signal?.reason) throw signal.reason;
      return standIn(client);
    });
  runner.connect = connectStandIn;
  try {
    return run.call(runner, sql, parameters, true);
  } finally {
    runner.connect = connect;
  }
}
