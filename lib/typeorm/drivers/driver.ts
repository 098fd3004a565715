import type { DataSource, QueryRunner } from 'typeorm';
import type { CatalogContents } from '../../catalog/catalog';
import type { Delivery } from '../../engine/channel';
import type { Result, SqlAndParameters } from '../../pipeline/result';
import type { Dialect } from '../../sql/dialect';

/** TypeORM's own `QueryRunner.query`. */
export type RunQuery = (this: QueryRunner, sql: string, parameters: unknown, structured: true) => Promise<Result>;

export type Ask = <T>(sql: string, parameters?: unknown[]) => Promise<T[]>;

export interface Connection {
  readonly runner: QueryRunner;
  readonly run: RunQuery;
  readonly inTransaction: boolean;
  /** Whether closing the connection now would lose nothing: no transaction, session state or other statement. */
  readonly isDisposable: () => boolean;
}

/** All that differs between TypeORM's drivers. */
export interface Driver {
  readonly dialect: Dialect;
  /** One connection serves every caller. */
  readonly sharesConnection: boolean;
  /** `schemas` are those that statements have named, for a server whose schemas are too many to read them all. */
  readCatalog(ask: Ask, schemas: ReadonlySet<string>): Promise<CatalogContents>;
  /** Sends a statement and gives each arriving row to the meter. It goes through `run`, so logging and errors stay TypeORM's. */
  send(connection: Connection, delivery: Delivery): Promise<Result>;
  /** Called before a connection is taken from a pool. */
  beforeConnect?(): void;
  normalise?(statement: SqlAndParameters, dialect: Dialect): SqlAndParameters;
  timeParameter(time: Date): unknown;
}

export type DriverFactory = (dataSource: DataSource) => Driver;

/** Runs the statement with a stand-in for the connection. TypeORM asks for it before its first await. */
export function runThrough<Client>(
  { runner, run }: Connection,
  { sql, parameters }: Delivery,
  standIn: (client: Client) => object,
): Promise<Result> {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is put back, and called on the runner
  const { connect } = runner;
  // Not assigned directly: see guardRunner.
  const connectStandIn = (): Promise<object> => connect.call(runner).then(standIn);
  runner.connect = connectStandIn;
  try {
    return run.call(runner, sql, parameters, true);
  } finally {
    runner.connect = connect;
  }
}
